"""Reads a user's table, whatever program saved it."""
