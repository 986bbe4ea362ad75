"""The version. Raise it when results change, and list that in ``study/store/corrections.py``."""

__version__ = "1.3.0"
