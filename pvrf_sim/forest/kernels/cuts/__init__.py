"""The exact searches for a node's best cut on one covariate."""
