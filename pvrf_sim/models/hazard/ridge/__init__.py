"""Cox's model with a ridge penalty."""

from pvrf_sim.models.hazard.ridge.estimator import RidgeCoxRMST

__all__ = ["RidgeCoxRMST"]
