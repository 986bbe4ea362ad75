"""Kaplan-Meier and Aalen-Johansen arithmetic for many two-arm trials at once.

Every array has a row for each trial. No step mixes rows, so a trial's result has the same bits
whichever others it is computed with.
"""

from typing import NamedTuple

import numpy as np

from pvrf_sim.survival.outcome import TIE_TOLERANCE, followed_until


class ArmCounts(NamedTuple):
    """One arm's counts at the times of both arms. A tie's events all stand at its first place."""

    at_risk: np.ndarray
    events: np.ndarray
    competing: np.ndarray | None

    @property
    def size(self) -> np.ndarray:
        return self.at_risk[:, 0]


class RiskSets(NamedTuple):
    times: np.ndarray
    arms: tuple[ArmCounts, ArmCounts]


def risk_sets(
    time: np.ndarray,
    event: np.ndarray,
    arm: np.ndarray,
    competing: np.ndarray | None = None,
) -> RiskSets:
    """``arm`` is 0 or 1; a place with any other value holds no subject."""
    order = np.argsort(time, axis=1)
    order += np.arange(0, time.size, time.shape[1])[:, None]
    times, event, arm = time.take(order), event.take(order), arm.take(order)
    competing = None if competing is None else competing.take(order)
    is_first = np.ones(times.shape, dtype=bool)
    np.less(times[:, :-1], times[:, 1:] * (1 - TIE_TOLERANCE), out=is_first[:, 1:])
    starts = None if is_first.all() else np.flatnonzero(is_first)

    def counts(member: np.ndarray) -> ArmCounts:
        at_risk = np.cumsum(member[:, ::-1], axis=1, dtype=np.int32)[:, ::-1].astype(float)
        others = None if competing is None else _by_time(competing & member, starts)
        return ArmCounts(at_risk, _by_time(event & member, starts), others)

    return RiskSets(times, (counts(arm == 0), counts(arm == 1)))


def _by_time(marked: np.ndarray, starts: np.ndarray | None) -> np.ndarray:
    if starts is None:
        return marked.astype(float)
    counts = np.zeros(marked.shape)
    counts.put(starts, np.add.reduceat(marked.ravel(), starts, dtype=float))
    return counts


class ArmCurves:
    """One arm's estimated curve in each trial."""

    def __init__(self, times: np.ndarray, counts: ArmCounts) -> None:
        self._times, self._counts = times, counts
        self._at_risk = np.maximum(counts.at_risk, 1)
        ended = counts.events if counts.competing is None else counts.events + counts.competing
        survivors = self._at_risk - ended
        survival = np.ones((len(times), times.shape[1] + 1))
        np.cumprod(survivors / self._at_risk, axis=1, out=survival[:, 1:])
        self._before, self._reaches_zero = survival[:, :-1], survival[:, -1] == 0
        self._hazard = counts.events / self._at_risk
        # Where nobody survives, no later loss is left to scale.
        self._per_survivor = self._at_risk / np.maximum(survivors, 1)

    def followed(self, tau: float) -> np.ndarray:
        """How many subjects are still followed at tau."""
        return (self._counts.at_risk * followed_until(self._times, tau)).max(axis=1)

    def restricted_mean(self, tau: float) -> tuple[np.ndarray, np.ndarray]:
        """Tau minus the time lost to the event, and its delta-method (Greenwood) variance.

        Both are NaN where follow-up ends before tau, with the curve still above 0.
        """
        at_stake = self._before * np.maximum(tau - self._times, 0)
        lost = np.cumsum(at_stake * self._hazard, axis=1)
        # The derivatives of the time lost by each time's hazard of either kind of event.
        by_competing = (lost - lost[:, -1:]) * self._per_survivor
        by_event = at_stake + by_competing
        spread = by_event**2 * self._hazard * (1 - self._hazard)
        if self._counts.competing is not None:
            other = self._counts.competing / self._at_risk
            shared = 2 * by_event * self._hazard
            spread += by_competing * other * (by_competing * (1 - other) - shared)
        variance = np.maximum((spread / self._at_risk).sum(axis=1), 0)
        known = self._reaches_zero | (self.followed(tau) > 0)
        return np.where(known, tau - lost[:, -1], np.nan), np.where(known, variance, np.nan)
