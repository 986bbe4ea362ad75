"""Simulation studies: config, runner, result store and summaries."""
