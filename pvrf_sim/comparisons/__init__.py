"""Two-sample tests, vectorised over a batch of trials. A real data set is a batch of one trial."""
