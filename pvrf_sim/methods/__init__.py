"""The registry: a name in a config becomes an estimator."""
