"""The Weibull law, S(t) = exp(-rate t^shape), and the closed form of its restricted mean."""

from typing import Any, Literal, Self

import numpy as np
import scipy
from pydantic import model_validator

from pvrf_sim.config.fields import NonNegative, Positive, Shape, ShareOrZero
from pvrf_sim.simulation.laws.base import Law, finite_exp


class _PowerLaw(Law):
    distribution: Literal["weibull"] = "weibull"
    shape: Shape = 1.0
    """The Weibull shape; 1 is a constant hazard."""

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        return time**self.shape

    def time_at(self, hazard: np.ndarray) -> np.ndarray:
        return hazard ** (1 / self.shape)

    def log_hazard(self, log_time: Any) -> np.ndarray:
        return self.shape * log_time

    def log_time(self, log_hazard: Any) -> np.ndarray:
        return log_hazard / self.shape

    def log_gain(self, start: float, end: Any) -> np.ndarray:
        with np.errstate(divide="ignore"):
            share = -np.expm1(-self.shape * np.log1p((end - start) / start))
            return self.shape * np.log(end) + np.log(share)


class CensoringShare(_PowerLaw):
    """Weibull drop-out whose rate is calibrated to a censoring proportion. It cannot go with a
    cut-off by events."""

    proportion: ShareOrZero
    """The share of subjects in both arms who are censored, including by the cut-off."""

    @property
    def ends(self) -> bool:
        return self.proportion > 0

    @model_validator(mode="after")
    def _check_plain(self) -> Self:
        if self.cure or self.effects_on == "time":
            raise ValueError("a proportion takes only 'shape' and 'effects' beside it.")
        return self


class Weibull(_PowerLaw):
    """S(t) = exp(−rate · t^shape)."""

    rate: NonNegative | None = None
    """The cumulative hazard at time 1. For drop-out or a competing event it may be 0."""
    median: Positive | None = None
    """The median time, in place of ``rate``."""

    @model_validator(mode="after")
    def _check_scale(self) -> Self:
        if (self.rate is None) == (self.median is None):
            raise ValueError("a weibull law takes either 'rate' or 'median'.")
        return self

    @property
    def never_happens(self) -> bool:
        return self.rate == 0

    @property
    def ends(self) -> bool:
        return not self.never_happens

    @property
    def log_scale(self) -> float:
        if self.median is not None:
            return np.log(np.log(2)) - self.shape * np.log(self.median)
        assert self.rate is not None
        return np.log(self.rate)

    def residual_mean(self, log_rate: np.ndarray, start: float, end: float) -> np.ndarray:
        shape = self.shape
        if start == 0:
            return end * _mean_survival(finite_exp(log_rate + shape * np.log(end)), shape)
        gained = finite_exp(log_rate + self.log_gain(start, end))
        if shape == 1:
            return (end - start) * scipy.special.exprel(-gained)
        x = finite_exp(log_rate + shape * np.log(start))
        y = x + gained
        # The area is a difference of two integrals. To avoid cancellation, they run from 0 where
        # survival is high, and to infinity where it is low.
        high = x < 1 / shape + 1
        low = ~high
        area = np.empty_like(x)
        area[high] = np.exp(x[high]) * (
            end * _mean_survival(y[high], shape) - start * _mean_survival(x[high], shape)
        )
        beyond_end = end * np.exp(-gained[low]) * _relative_life(y[low], shape)
        area[low] = start * _relative_life(x[low], shape) - beyond_end
        return area


def _mean_survival(hazard: np.ndarray, shape: float) -> np.ndarray:
    """The average of a Weibull S(t) from time 0 until the cumulative hazard is ``hazard``."""
    if shape == 1:
        return scipy.special.exprel(-hazard)
    s = 1 / shape
    # For a tiny hazard the incomplete gamma function underflows, but three terms of its series are
    # exact to rounding.
    small, large = np.minimum(hazard, 1e-5), np.maximum(hazard, 1e-5)
    series = 1 - small * s / (s + 1) + small**2 * s / (2 * (s + 2))
    closed = scipy.special.gammainc(s, large) * np.exp(
        scipy.special.gammaln(1 + s) - s * np.log(large)
    )
    return np.where(hazard < 1e-5, series, closed)


def _relative_life(hazard: np.ndarray, shape: float) -> np.ndarray:
    """A Weibull law's mean residual life at time t, divided by t.

    t is the time at which the cumulative hazard is ``hazard``.
    """
    s = 1 / shape
    # exp(hazard) would overflow, so the asymptotic series is used from 200 on, where both forms are
    # exact to rounding.
    near, far = np.minimum(hazard, 200), np.maximum(hazard, 200)
    closed = scipy.special.gammaincc(s, near) * np.exp(
        near + scipy.special.gammaln(1 + s) - s * np.log(near)
    )
    series = np.ones_like(far)
    for order in range(12, 0, -1):
        series = 1 + series * (s - order) / far
    return np.where(hazard < 200, closed, series * s / far)
