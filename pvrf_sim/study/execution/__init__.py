"""Has worker processes compute a study's missing rows. No other package deals with workers."""
