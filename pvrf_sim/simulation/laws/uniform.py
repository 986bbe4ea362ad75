"""The uniform law, whose times are spread evenly between two limits."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from pvrf_sim.config.fields import NonNegative, Positive, check_limits
from pvrf_sim.simulation.laws.base import Law


class Uniform(Law):
    """S(t) falls evenly between two times."""

    distribution: Literal["uniform"] = "uniform"
    low: NonNegative
    """The earliest time."""
    high: Positive
    """The latest time."""

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        check_limits(self.low, self.high)
        return self

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        return -np.log1p(-np.clip((time - self.low) / (self.high - self.low), 0, 1))

    def time_at(self, hazard: np.ndarray) -> np.ndarray:
        return self.low - (self.high - self.low) * np.expm1(-hazard)

    @property
    def kinks(self) -> tuple[float, ...]:
        return self.low, self.high
