"""Runs users' R functions, in one long-lived ``Rscript`` for each process."""
