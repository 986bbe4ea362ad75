"""How each algorithm scores a node's candidate covariates."""
