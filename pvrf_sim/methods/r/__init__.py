"""Methods written in R, run by one long-lived ``Rscript`` for each process."""
