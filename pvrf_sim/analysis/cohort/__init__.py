"""What a table means: its patients, their outcome, covariates and subgroups."""
