"""Power near one sample size: a straight line from the square root of n to the probit of power.

That is the form of any asymptotically normal test's power. It is fitted only near the answer, and
with a free intercept, so that it also serves where follow-up is short or the test is inexact.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

_BAND = float(ndtri(0.975))
_MOST_STEPS = 50


class Point(NamedTuple):
    """The simulated trials of one size. Those that were short or failed did not reject."""

    n: int
    replications: int
    rejected: int
    short: int = 0
    failed: int = 0

    @property
    def power(self) -> float:
        return self.rejected / self.replications

    @property
    def mcse(self) -> float:
        return float(np.sqrt(self.power * (1 - self.power) / self.replications))

    @property
    def finite_power(self) -> float:
        """The power, kept a quarter of a trial from 0 and 1 so that it has a probit."""
        return min(max(self.rejected, 0.25), self.replications - 0.25) / self.replications


class Crossing(NamedTuple):
    """Where a curve reaches the target. A limit is None where the replications do not give one."""

    n: int
    lower: int | None
    upper: int | None


class PowerCurve(NamedTuple):
    coefficients: np.ndarray
    covariance: np.ndarray

    @classmethod
    def fit(cls, points: Sequence[Point]) -> Self:
        """By maximum likelihood, with Fisher scoring. It needs two sizes."""
        design = _design(np.array([point.n for point in points]))
        counts = np.array([point.replications for point in points])
        observed = np.array([point.finite_power for point in points])
        probit = ndtri(observed)
        for _ in range(_MOST_STEPS):
            power, slope = ndtr(probit), _density(probit)
            weights = counts * slope**2 / (power * (1 - power))
            covariance = np.linalg.inv(design.T * weights @ design)
            coefficients = covariance @ (design.T * weights @ (probit + (observed - power) / slope))
            before, probit = probit, np.clip(design @ coefficients, -5, 5)
            if np.abs(probit - before).max() < 1e-9:
                break
        return cls(coefficients, covariance)

    def power(self, n: int) -> tuple[float, float]:
        """The fitted power and its Monte Carlo standard error."""
        (probit,), (se,) = self._probit(np.array([n]))
        return float(ndtr(probit)), float(_density(probit) * se)

    def crossing(self, target: float, sizes: range) -> Crossing | None:
        """The first of ``sizes`` with the target power, within Fieller's 95% interval."""
        probit, se = self._probit(np.array(sizes))
        excess = probit - ndtri(target)
        if self.coefficients[1] <= 0 or excess[-1] < 0:
            return None
        at = int(np.argmax(excess >= 0))
        too_small = np.flatnonzero(excess[:at] + _BAND * se[:at] < 0)
        enough = np.flatnonzero(excess[at:] - _BAND * se[at:] >= 0)
        return Crossing(
            sizes[at],
            sizes[too_small[-1] + 1] if len(too_small) else None,
            sizes[at + enough[0]] if len(enough) else None,
        )

    def _probit(self, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        design = _design(sizes)
        return design @ self.coefficients, np.sqrt(
            np.sum(design @ self.covariance * design, axis=1)
        )


def _design(sizes: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(sizes)), np.sqrt(sizes)])


def _density(probit: np.ndarray) -> np.ndarray:
    return np.exp(-(probit**2) / 2) / np.sqrt(2 * np.pi)
