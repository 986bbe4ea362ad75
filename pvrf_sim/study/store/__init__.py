"""Reads and writes a study's folder: its manifest, result rows and locks."""
