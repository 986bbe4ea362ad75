"""A piecewise-exponential hazard model that selects its own terms."""

from pvrf_sim.models.sparse_hazard.estimator import SparseHazardRMST

__all__ = ["SparseHazardRMST"]
