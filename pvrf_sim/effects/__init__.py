"""Contrasts, intervals, importance and Shapley values for a fitted model."""
