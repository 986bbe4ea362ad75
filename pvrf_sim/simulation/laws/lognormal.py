"""The lognormal law."""

from typing import Literal

import numpy as np
import scipy
from pydantic import Field

from pvrf_sim.config.fields import Number
from pvrf_sim.simulation.laws.base import Law


class Lognormal(Law):
    """S(t) = 1 − Φ((log t − meanlog) / sdlog)."""

    distribution: Literal["lognormal"] = "lognormal"
    meanlog: Number = Field(ge=-100, le=100)
    """The mean of the log time."""
    sdlog: Number = Field(ge=0.02, le=20)
    """Its standard deviation."""

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        return -scipy.special.log_ndtr((self.meanlog - np.log(time)) / self.sdlog)

    def time_at(self, hazard: np.ndarray) -> np.ndarray:
        return np.exp(self.meanlog - self.sdlog * scipy.special.ndtri_exp(-hazard))
