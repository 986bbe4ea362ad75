"""Fits a local power curve, in which the probit of power is linear in the square root of n.

The power of any asymptotically normal test has that form. The curve is fitted only near the
required sample size, and with a free intercept, so it also holds if follow-up is short or the test
is inexact.
"""

import warnings
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

_Z_95 = float(ndtri(0.975))


class Point(NamedTuple):
    """The counts of outcomes among the simulated trials of one sample size.

    A trial counts as not rejecting if its follow-up ended before tau, its fit failed, or an arm was
    too small for a valid test.
    """

    n: int
    replications: int
    rejected: int
    short: int = 0
    failed: int = 0
    tiny_arm: int = 0
    small_arm: int = 0

    @property
    def power(self) -> float:
        return self.rejected / self.replications

    @property
    def mcse(self) -> float:
        return float(np.sqrt(self.power * (1 - self.power) / self.replications))

    @property
    def finite_power(self) -> float:
        """The observed power, kept just inside (0, 1) so that its probit is finite."""
        return min(max(self.rejected, 0.25), self.replications - 0.25) / self.replications


class Crossing(NamedTuple):
    """The sample size at which a power curve reaches the target, with its Monte Carlo interval.

    A limit is None where there are too few replications to bound it.
    """

    n: int
    lower: int | None
    upper: int | None


class PowerCurve(NamedTuple):
    coefficients: np.ndarray
    covariance: np.ndarray

    @classmethod
    def fit(cls, points: Sequence[Point]) -> Self:
        """Fits a probit regression of rejection on sqrt(n), given at least two sample sizes."""
        # The import is late because statsmodels is slow to load.
        from statsmodels.genmod.families import Binomial
        from statsmodels.genmod.families.links import Probit
        from statsmodels.genmod.generalized_linear_model import GLM
        from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

        design = _design(np.array([point.n for point in points]))
        counts = np.array([point.replications for point in points])
        observed = np.array([point.finite_power for point in points])
        with warnings.catch_warnings():
            # A line through two points fits them exactly, which statsmodels takes for separation.
            # True separation cannot occur, since every observed power is kept from 0 and 1.
            warnings.simplefilter("ignore", PerfectSeparationWarning)
            model = GLM(observed, design, Binomial(Probit()), var_weights=counts)
            with np.errstate(divide="ignore", invalid="ignore"):
                fit = model.fit(tol=1e-10, tol_criterion="params")
        return cls(fit.params, fit.normalized_cov_params)

    def power(self, n: int) -> tuple[float, float]:
        """The fitted power and its Monte Carlo standard error."""
        (probit,), (se,) = self._probit(np.array([n]))
        return float(ndtr(probit)), float(_density(probit) * se)

    def crossing(self, target: float, sizes: range) -> Crossing | None:
        """The smallest of ``sizes`` that has the target power, with Fieller's 95% interval."""
        probit, se = self._probit(np.array(sizes))
        excess = probit - ndtri(target)
        if self.coefficients[1] <= 0 or excess[-1] < 0:
            return None
        at = int(np.argmax(excess >= 0))
        too_small = np.flatnonzero(excess[:at] + _Z_95 * se[:at] < 0)
        enough = np.flatnonzero(excess[at:] - _Z_95 * se[at:] >= 0)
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
