"""Raise it with any change to results, and list that in ``study/store/corrections.py``."""

__version__ = "1.3.0"
