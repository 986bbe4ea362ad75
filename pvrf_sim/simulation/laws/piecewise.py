"""The piecewise exponential law, whose hazard is constant between given times."""

from typing import Literal

import numpy as np
import scipy

from pvrf_sim.config.fields import Rates
from pvrf_sim.simulation.laws.base import Law, finite_exp


class Piecewise(Law):
    """A hazard that is constant between given times."""

    distribution: Literal["piecewise"] = "piecewise"
    hazards: Rates
    """The hazard from each time on: ``{0: 0.1, 6: 0.05}``."""

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        starts, rates, reached = self._pieces()
        piece = np.searchsorted(starts[1:], time)
        return reached[piece] + rates[piece] * (time - starts[piece])

    def time_at(self, hazard: np.ndarray) -> np.ndarray:
        starts, rates, reached = self._pieces()
        piece = np.searchsorted(reached[1:], hazard, side="right")
        spent = (hazard - reached[piece]) / rates[piece]
        return np.where(rates[piece] > 0, starts[piece] + spent, np.inf)

    @property
    def kinks(self) -> tuple[float, ...]:
        return tuple(self.hazards)[1:]

    @property
    def ends(self) -> bool:
        return self.hazards[max(self.hazards)] > 0

    def residual_mean(self, log_rate: np.ndarray, start: float, end: float) -> np.ndarray:
        area, alive, factor = np.zeros_like(log_rate), 1.0, finite_exp(log_rate)
        widths = np.diff(np.clip([*self.hazards, np.inf], start, end))
        for width, rate in zip(widths, self.hazards.values(), strict=True):
            gained = factor * (rate * width)
            area += alive * width * scipy.special.exprel(-gained)
            alive = alive * np.exp(-gained)
        return area

    def _pieces(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each piece's start, its hazard, and the cumulative hazard at its start."""
        starts, rates = np.array(list(self.hazards.items())).T
        return starts, rates, np.append(0, np.cumsum(rates[:-1] * np.diff(starts)))
