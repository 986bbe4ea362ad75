"""The performance measures of a simulation study, and their Monte Carlo standard errors."""
