"""Defines and loads a study's config, and expands it into the cells of a factorial design."""
