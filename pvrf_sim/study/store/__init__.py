"""A study's folder. Nothing else in a run touches the disk."""
