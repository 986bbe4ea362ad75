"""Models that regress pseudo-values on the covariates."""
