"""The analysis of one trial: its patients, its estimates and its results."""
