"""The Gompertz distribution, whose log hazard is linear. A negative slope gives a cure fraction."""

from typing import Literal

import numpy as np
import scipy

from pvrf_sim.config.fields import Number, Positive
from pvrf_sim.simulation.laws.base import Law


class Gompertz(Law):
    """S(t) = exp(−rate · (exp(shape · t) − 1) / shape)."""

    distribution: Literal["gompertz"] = "gompertz"
    rate: Positive
    """The hazard at time 0."""
    shape: Number
    """The slope of the log hazard, of either sign."""

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        return self.rate * time * scipy.special.exprel(self.shape * time)

    def time_at(self, hazard: np.ndarray) -> np.ndarray:
        if self.shape == 0:
            return hazard / self.rate
        return np.log1p(np.maximum(self.shape * hazard / self.rate, -1)) / self.shape

    @property
    def ends(self) -> bool:
        return self.shape >= 0
