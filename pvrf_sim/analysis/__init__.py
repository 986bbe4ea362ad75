"""The analysis of a user's table: reading, cross-validation and subgroups."""
