"""Weibull times whose rate may change once, at a transition.

Rates and times are handled as logarithms, so that extreme linear predictors keep their digits.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel, gammainc, gammaincc, gammaln

# Below the logarithm of the largest float, and far above where any survival is left.
_LOG_HUGE = 700.0


def capped_exp(exponent: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(exponent, _LOG_HUGE))


class Weibull(NamedTuple):
    """One hazard a row: exp(log_rate) * shape * t ** (shape - 1), times exp(jump) after transition.

    The cumulative hazard is continuous at the transition.
    """

    log_rate: np.ndarray
    shape: float
    transition: float | None = None
    jump: np.ndarray | float = 0.0

    def cumulative_hazard(self, time: float) -> np.ndarray:
        if self.transition is None or time <= self.transition:
            return capped_exp(self.log_rate + self.shape * np.log(time))
        log_gain = _log_power_difference(self.transition, time, self.shape)
        before = self.cumulative_hazard(self.transition)
        return before + capped_exp(self.log_rate + self.jump + log_gain)

    def log_time(self, exposure: np.ndarray) -> np.ndarray:
        """The log of the time at which each row's cumulative hazard reaches its ``exposure``."""
        log_power = np.log(exposure) - self.log_rate
        if self.transition is not None:
            left = exposure - self.cumulative_hazard(self.transition)
            later = left > 0
            log_gain = np.log(left[later]) - (self.log_rate + self.jump)[later]
            log_power[later] = np.logaddexp(self.shape * np.log(self.transition), log_gain)
        return log_power / self.shape

    def restricted_mean(self, tau: float) -> np.ndarray:
        """The integral of each row's survival curve from 0 to tau."""
        if self.transition is None or tau <= self.transition:
            return tau * _mean_survival(self.cumulative_hazard(tau), self.shape)
        reached = np.exp(-self.cumulative_hazard(self.transition))
        after = _residual_mean(self.log_rate + self.jump, self.shape, self.transition, tau)
        return self.restricted_mean(self.transition) + reached * after


def _log_power_difference(start: float, end: float, shape: float) -> float:
    """log(end ** shape - start ** shape)."""
    return shape * np.log(end) + np.log(-np.expm1(-shape * np.log1p((end - start) / start)))


def _mean_survival(hazard: np.ndarray, shape: float) -> np.ndarray:
    """The mean of a Weibull survival curve from 0 until its cumulative hazard is ``hazard``."""
    if shape == 1:
        return exprel(-hazard)
    s = 1 / shape
    # For a tiny hazard the incomplete gamma function underflows, and three terms are exact.
    small, large = np.minimum(hazard, 1e-5), np.maximum(hazard, 1e-5)
    series = 1 - small * s / (s + 1) + small**2 * s / (2 * (s + 2))
    closed = gammainc(s, large) * np.exp(gammaln(1 + s) - s * np.log(large))
    return np.where(hazard < 1e-5, series, closed)


def _residual_mean(log_rate: np.ndarray, shape: float, start: float, end: float) -> np.ndarray:
    """The mean time lived between ``start`` and ``end`` by someone who is alive at ``start``."""
    gained = capped_exp(log_rate + _log_power_difference(start, end, shape))
    if shape == 1:
        return (end - start) * exprel(-gained)
    x = capped_exp(log_rate + shape * np.log(start))
    y = x + gained
    # Subtract areas from 0 where the curve is still high, and areas to infinity where it is low.
    high = x < 1 / shape + 1
    low = ~high
    area = np.empty_like(x)
    area[high] = np.exp(x[high]) * (
        end * _mean_survival(y[high], shape) - start * _mean_survival(x[high], shape)
    )
    beyond_end = end * np.exp(-gained[low]) * _relative_life(y[low], shape)
    area[low] = start * _relative_life(x[low], shape) - beyond_end
    return area


def _relative_life(hazard: np.ndarray, shape: float) -> np.ndarray:
    """The mean remaining life, divided by the time at which the cumulative hazard is ``hazard``."""
    s = 1 / shape
    # exp(hazard) overflows before long, so the asymptotic series takes over while both are exact.
    near, far = np.minimum(hazard, 200), np.maximum(hazard, 200)
    closed = gammaincc(s, near) * np.exp(near + gammaln(1 + s) - s * np.log(near))
    series = np.ones_like(far)
    for order in range(12, 0, -1):
        series = 1 + series * (s - order) / far
    return np.where(hazard < 200, closed, series * s / far)
