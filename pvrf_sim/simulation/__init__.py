"""Data with a known truth: a design, its calibration to a population, and draws from that."""
