"""Turns arguments into calls, and results or errors into terminal output."""
