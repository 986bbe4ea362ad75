"""The Kaplan-Meier curve, and the area under it.

With competing events the curve is 1 - F, for the Aalen-Johansen cumulative incidence F.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pvrf_sim.survival.horizon import checked_horizons, single_horizon
from pvrf_sim.survival.outcome import Outcome, starts_new_time


class Curve(NamedTuple):
    """One entry for each distinct time, censored ones too. ``survival`` holds from that time on."""

    times: np.ndarray
    at_risk: np.ndarray
    events: np.ndarray
    survival: np.ndarray
    competing: np.ndarray

    def widths(self, tau: float) -> np.ndarray:
        """How long each value of ``survival`` lasts before tau."""
        return np.diff(np.minimum(self.times, tau), append=tau)

    def area(self, tau: float) -> float:
        return float(min(self.times[0], tau) + np.sum(self.survival * self.widths(tau)))


class RestrictedMean(NamedTuple):
    estimate: float
    se: float


def kaplan_meier(time: ArrayLike, event: ArrayLike, competing: ArrayLike | None = None) -> Curve:
    outcome = Outcome.of(time, event, competing)
    ascending, *kinds = outcome.rows(np.argsort(outcome.time))
    starts = np.flatnonzero(starts_new_time(ascending))
    at_risk = len(ascending) - starts
    events, others = (np.add.reduceat(kind, starts, dtype=np.int64) for kind in kinds)
    event_free = np.cumprod(1 - (events + others) / at_risk)
    other_incidence = np.cumsum(_just_before(event_free) * others / at_risk)
    return Curve(ascending[starts], at_risk, events, event_free + other_incidence, others)


def restricted_mean(
    time: ArrayLike, event: ArrayLike, tau: float, competing: ArrayLike | None = None
) -> RestrictedMean:
    """The RMST, E min(T, tau), as the area under the Kaplan-Meier curve.

    Parameters
    ----------
    time, event : arrays of shape (n,)
        As in ``survival_outcome``.
    tau : float
        The horizon.
    competing : array of shape (n,), optional
        Marks competing events. The estimate is then tau minus the Aalen-Johansen restricted mean
        time lost to the event of interest.

    Returns
    -------
    named tuple
        ``estimate`` and its Greenwood-type standard error ``se``, as R's ``survfit`` gives them.
    """
    outcome = Outcome.of(time, event, competing)
    tau = single_horizon(tau)
    checked_horizons(outcome.time, outcome.ended, tau)
    curve = kaplan_meier(*outcome)
    variance = _time_lost_variance(curve, tau) if outcome.has_competing else _variance(curve, tau)
    return RestrictedMean(curve.area(tau), float(np.sqrt(variance)))


def _variance(curve: Curve, tau: float) -> float:
    area_after = np.cumsum((curve.survival * curve.widths(tau))[::-1])[::-1]
    # Where nobody survives, no area is left either.
    survivors = np.maximum(curve.at_risk - curve.events, 1)
    return np.sum(area_after**2 * curve.events / curve.at_risk / survivors)


def _time_lost_variance(curve: Curve, tau: float) -> float:
    """The delta method: at each time, those at risk have the event, another one, or neither."""
    counts = np.array(
        [curve.events, curve.competing, curve.at_risk - curve.events - curve.competing]
    )
    shares = counts / curve.at_risk
    reached = _just_before(np.cumprod(shares[2]))
    lost_now = reached * np.maximum(tau - curve.times, 0)
    lost_from = np.cumsum((shares[0] * lost_now)[::-1])[::-1]
    lost_later = np.append(lost_from[1:], 0) * curve.at_risk / np.maximum(counts[2], 1)
    losses = np.array([lost_now, np.zeros(len(lost_now)), lost_later])
    return np.sum(shares * (losses - lost_from) ** 2 / curve.at_risk)


def _just_before(survival: np.ndarray) -> np.ndarray:
    return np.concatenate([[1.0], survival[:-1]])
