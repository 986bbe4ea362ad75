"""Regression forests for any numeric response."""
