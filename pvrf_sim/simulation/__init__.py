"""Simulated survival data whose true values are known."""
