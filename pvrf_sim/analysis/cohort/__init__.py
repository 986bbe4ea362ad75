"""Reads the patients, their outcome, covariates and subgroups from the user's table."""
