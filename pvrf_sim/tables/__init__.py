"""A user's file as a typed table. It knows nothing of survival."""
