"""Hands a study's missing work to workers. Nothing else knows of them."""
