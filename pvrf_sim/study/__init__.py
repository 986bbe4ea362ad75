"""Simulation studies, from a scenario's config to stored rows and their summaries."""
