"""The Kaplan-Meier curve, and the area under it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pvrf_sim.survival.horizon import checked_horizons, single_horizon
from pvrf_sim.survival.outcome import checked_outcome, starts_new_time


class Curve(NamedTuple):
    """One entry for each distinct time, censored ones too. ``survival`` holds from that time on."""

    times: np.ndarray
    at_risk: np.ndarray
    events: np.ndarray
    survival: np.ndarray

    def widths(self, tau: float) -> np.ndarray:
        """How long each value of ``survival`` lasts before tau."""
        return np.diff(np.minimum(self.times, tau), append=tau)

    def area(self, tau: float) -> float:
        return float(min(self.times[0], tau) + np.sum(self.survival * self.widths(tau)))


class RestrictedMean(NamedTuple):
    estimate: float
    se: float


def kaplan_meier(time: ArrayLike, event: ArrayLike) -> Curve:
    time, event = checked_outcome(time, event)
    order = np.argsort(time)
    ascending = time[order]
    starts = np.flatnonzero(starts_new_time(ascending))
    at_risk = len(time) - starts
    events = np.add.reduceat(event[order], starts, dtype=np.int64)
    return Curve(ascending[starts], at_risk, events, np.cumprod(1 - events / at_risk))


def restricted_mean(time: ArrayLike, event: ArrayLike, tau: float) -> RestrictedMean:
    """The RMST, E min(T, tau), as the area under the Kaplan-Meier curve.

    Returns ``.estimate`` and its Greenwood-type standard error ``.se``, as R's ``survfit`` does.
    """
    time, event = checked_outcome(time, event)
    tau = single_horizon(tau)
    checked_horizons(time, event, tau)
    curve = kaplan_meier(time, event)
    area_after = np.cumsum((curve.survival * curve.widths(tau))[::-1])[::-1]
    # Where nobody survives, no area is left either.
    survivors = np.maximum(curve.at_risk - curve.events, 1)
    variance = np.sum(area_after**2 * curve.events / curve.at_risk / survivors)
    return RestrictedMean(curve.area(tau), float(np.sqrt(variance)))
