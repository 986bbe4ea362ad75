"""The sample size for a target power, found by simulation."""
