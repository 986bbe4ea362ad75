"""The log-logistic law."""

from typing import Literal

import numpy as np

from pvrf_sim.config.fields import Positive, Shape
from pvrf_sim.simulation.laws.base import Law


class Loglogistic(Law):
    """S(t) = 1 / (1 + (t / median)^shape)."""

    distribution: Literal["loglogistic"] = "loglogistic"
    median: Positive
    """The median time."""
    shape: Shape
    """Above 1, the hazard rises and then falls."""

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        return np.logaddexp(0, self.shape * np.log(time / self.median))

    def time_at(self, hazard: np.ndarray) -> np.ndarray:
        log_odds = hazard + np.log(-np.expm1(-hazard))
        return self.median * np.exp(log_odds / self.shape)
