"""Draws the figures of simulation studies, and defines the style that all figures share."""
