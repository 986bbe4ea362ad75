"""Draws result tables and writes the HTML report. It computes nothing."""
