"""The time scale on which the hazard is piecewise constant."""

from typing import Protocol

import numpy as np
from scipy.special import digamma, exprel

from pvrf_sim.survival.kaplan_meier import kaplan_meier
from pvrf_sim.survival.outcome import Outcome

# Tied event times are ignored if less than this share of all pairs of events is tied. With ties
# that rare, a continuous survival curve's RMST is off by about 0.05% of tau.
_RARE_TIES = 1e-3
# The largest acceptable difference from Kaplan-Meier's RMST, as a share of the horizon.
_LARGEST_DISTANCE = 0.02


class TimeScale(Protocol):
    def elapsed(self, times: np.ndarray) -> np.ndarray:
        """These times on the model's time scale, including any jump at the time itself."""

    def exposure(self, time: np.ndarray, event: np.ndarray) -> np.ndarray:
        """Each subject's time at risk, measured on the model's time scale."""


class ContinuousTime:
    """The ordinary time scale, for event times that are rarely tied."""

    def elapsed(self, times: np.ndarray) -> np.ndarray:
        return times

    def exposure(self, time: np.ndarray, event: np.ndarray) -> np.ndarray:
        return time


class VisitTime:
    """A time scale that advances only at event times, by the pooled hazard's increment there.

    Where events are recorded at visits, none occurs in between, and a curve that fell steadily
    would understate the RMST. Tied events leave the risk set gradually, as in Efron's method.
    """

    def __init__(self, outcome: Outcome) -> None:
        curve = kaplan_meier(outcome)
        self.times, weight_at_risk, deaths = (
            values[curve.events > 0] for values in (curve.times, curve.weight_at_risk, curve.events)
        )
        visit = np.searchsorted(self.times, outcome.time[outcome.event])
        mean_weights = np.bincount(visit, outcome.relative_weights[outcome.event]) / deaths
        at_risk = np.maximum(weight_at_risk / mean_weights, deaths)
        jumps = digamma(at_risk + 1) - digamma(at_risk - deaths + 1)
        self._elapsed = np.append(0, np.cumsum(jumps))
        # A subject with an event is exposed to only a fraction of the hazard increment at that
        # time. The fraction makes the expected number of events at that time equal the observed
        # number.
        self._unexposed = np.append(0, at_risk * jumps / deaths - 1)

    def elapsed(self, times: np.ndarray) -> np.ndarray:
        return self._elapsed[np.searchsorted(self.times, times, "right")]

    def exposure(self, time: np.ndarray, event: np.ndarray) -> np.ndarray:
        passed = np.searchsorted(self.times, time, "right")
        return self._elapsed[passed] - event * self._unexposed[passed]


def has_many_ties(event_times: np.ndarray) -> bool:
    """Whether tied event times are too common for a continuous hazard, or all events are at 0."""
    _, counts = np.unique(event_times, return_counts=True)
    n_events = len(event_times)
    tied_pairs = np.sum(counts * (counts - 1.0))
    return bool(tied_pairs > _RARE_TIES * n_events * (n_events - 1) or not event_times.any())


def strays_from_steps(starts: np.ndarray, rates: np.ndarray, outcome: Outcome) -> bool:
    """Whether a piecewise-constant hazard's RMST is far from Kaplan-Meier's at any horizon.

    The hazard has the given ``rates`` in the intervals that begin at ``starts``.
    """
    curve = kaplan_meier(outcome)
    widths = np.diff(curve.times, prepend=0)
    added = rates[np.searchsorted(starts[1:], curve.times)] * widths
    smooth = np.exp(added - np.cumsum(added)) * exprel(-added)
    distance = np.cumsum((smooth - np.append(1, curve.survival[:-1])) * widths)
    return bool((np.abs(distance) > _LARGEST_DISTANCE * curve.times).any())
