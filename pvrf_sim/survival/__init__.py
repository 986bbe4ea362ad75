"""Outcomes, Kaplan-Meier curves, pseudo-values, censoring weights and the WRSS."""
