"""The ways to a node's best cut on one covariate."""
