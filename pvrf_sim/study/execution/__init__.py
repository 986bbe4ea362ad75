"""Computes a study's missing result rows in worker processes, locally or on a Dask cluster."""
