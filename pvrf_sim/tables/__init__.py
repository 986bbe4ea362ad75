"""Reads a user's data file as a typed table. Nothing here is specific to survival analysis."""
