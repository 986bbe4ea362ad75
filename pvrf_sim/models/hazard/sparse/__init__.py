"""A piecewise-exponential hazard model that selects its own terms."""

from pvrf_sim.models.hazard.sparse.estimator import SparseHazardRMST

__all__ = ["SparseHazardRMST"]
