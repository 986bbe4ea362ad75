"""Doubly robust scores, and the folds and propensities behind them."""
