"""Reads and writes a study's folder. No other part of a run touches the disk."""
