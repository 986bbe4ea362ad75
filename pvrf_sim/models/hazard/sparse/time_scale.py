"""The time scale on which the hazard is piecewise constant."""

from typing import Protocol

import numpy as np
from scipy.special import digamma, exprel

from pvrf_sim.survival.kaplan_meier import kaplan_meier
from pvrf_sim.survival.outcome import Outcome

# With ties as rare as on a grid of 1,000 times, a smooth curve is off by about 0.05% of tau.
_RARE_TIES = 1e-3
# Of the horizon.
_LARGEST_DISTANCE = 0.02


class TimeScale(Protocol):
    def elapsed(self, times: np.ndarray) -> np.ndarray:
        """The scaled time that has passed by the end of each time."""

    def exposure(self, time: np.ndarray, event: np.ndarray) -> np.ndarray:
        """How much has passed when each subject leaves."""


class ContinuousTime:
    """Time itself."""

    def elapsed(self, times: np.ndarray) -> np.ndarray:
        return times

    def exposure(self, time: np.ndarray, event: np.ndarray) -> np.ndarray:
        return time


class VisitTime:
    """Moves only at ``times`` that have events, by the hazard of all subjects there.

    Where events are recorded at visits, nothing happens in between, and a curve that fell
    steadily would understate the RMST. As in Efron's method, tied events leave gradually.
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
        # Events expose as much as leaves each time's expected number equal to the observed.
        self._unexposed = np.append(0, at_risk * jumps / deaths - 1)

    def elapsed(self, times: np.ndarray) -> np.ndarray:
        return self._elapsed[np.searchsorted(self.times, times, "right")]

    def exposure(self, time: np.ndarray, event: np.ndarray) -> np.ndarray:
        passed = np.searchsorted(self.times, time, "right")
        return self._elapsed[passed] - event * self._unexposed[passed]


def has_many_ties(event_times: np.ndarray) -> bool:
    """By the chance that two events share a time. A smooth hazard cannot act at time 0 either."""
    _, counts = np.unique(event_times, return_counts=True)
    n_events = len(event_times)
    tied_pairs = np.sum(counts * (counts - 1.0))
    return bool(tied_pairs > _RARE_TIES * n_events * (n_events - 1) or not event_times.any())


def strays_from_steps(starts: np.ndarray, rates: np.ndarray, outcome: Outcome) -> bool:
    """Whether, at some horizon, a piecewise-constant hazard's RMST is far from Kaplan-Meier's.

    Each interval but the first starts at an event time.
    """
    curve = kaplan_meier(outcome)
    widths = np.diff(curve.times, prepend=0)
    added = rates[np.searchsorted(starts[1:], curve.times)] * widths
    smooth = np.exp(added - np.cumsum(added)) * exprel(-added)
    distance = np.cumsum((smooth - np.append(1, curve.survival[:-1])) * widths)
    return bool((np.abs(distance) > _LARGEST_DISTANCE * curve.times).any())
