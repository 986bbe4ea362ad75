"""The studies of intervals and tests behind the manual."""
