"""Risk sets, and the Kaplan-Meier and Aalen-Johansen arithmetic on them, for many trials at once.

Every array has a row for each trial, and one sample is a batch of one. No step mixes rows, so a
trial's result has the same bits whichever others it is computed with.
"""

from typing import NamedTuple

import numpy as np

from pvrf_sim.survival.entry import gap_before
from pvrf_sim.survival.outcome import (
    TIE_TOLERANCE,
    entered_before,
    followed_until,
    starts_new_time,
)

# The sort writes each subject's position into these low bits of the time. They are under 1e-12 of
# its value, which is far less than the tolerance within which times count as tied.
_POSITION_BITS = 2**12 - 1
# An estimate below this share of its largest possible value is taken to be 0.
_ROUNDING_ERROR = 1e-13


class Subjects(NamedTuple):
    """The subjects of each trial, sorted by time. Arrays have the shape (trial, subject)."""

    order: np.ndarray
    """The subject's position in the flattened input."""
    is_first: np.ndarray
    """Marks the first of each group of subjects with tied times."""
    event: np.ndarray
    competing: np.ndarray | None
    entry: np.ndarray | None
    first_at_risk: np.ndarray | None
    """With delayed entry, the index of the first sorted time at which the subject is at risk."""
    weights: np.ndarray | None

    @property
    def is_plain(self) -> bool:
        return self.entry is None and self.weights is None

    def at_own_time(self, by_time: np.ndarray) -> np.ndarray:
        """For each subject, the value of ``by_time`` at that subject's observed time.

        ``by_time`` stores the value for a group of tied times at the first index of the group.
        """
        first = np.maximum.accumulate(self.is_first * np.arange(self.is_first.shape[1]), axis=1)
        return np.take_along_axis(by_time, first, axis=1)

    def while_at_risk(self, by_time: np.ndarray) -> np.ndarray:
        """For each subject, the sum of the values at the times at which that subject is at risk."""
        sums = np.cumsum(by_time, axis=1)
        if self.first_at_risk is None:
            return sums
        return sums - np.take_along_axis(np.pad(sums, ((0, 0), (1, 0))), self.first_at_risk, axis=1)

    def in_input_order(self, in_time_order: np.ndarray) -> np.ndarray:
        values = np.empty(in_time_order.shape)
        values.put(self.order, in_time_order)
        return values


class ArmCounts(NamedTuple):
    """One arm's numbers at risk and of events, at the sorted times of both arms.

    With sampling weights they are sums of weights. The counts of tied times are all stored at the
    first of those times, and ``at_risk`` is valid only there.
    """

    at_risk: np.ndarray
    events: np.ndarray
    competing: np.ndarray | None
    member: np.ndarray
    subjects: Subjects

    @property
    def size(self) -> np.ndarray:
        return self.at_risk[:, 0] if self.subjects.is_plain else self.member.sum(1, dtype=float)

    def unweighted(self) -> "ArmCounts":
        if self.subjects.weights is None:
            return self
        return _counts(self.member, self.subjects._replace(weights=None))


class RiskSets(NamedTuple):
    times: np.ndarray
    arms: tuple[ArmCounts, ...]


def risk_sets(
    time: np.ndarray,
    event: np.ndarray,
    arm: np.ndarray | None,
    competing: np.ndarray | None = None,
    *,
    entry: np.ndarray | None = None,
    weights: np.ndarray | None = None,
) -> RiskSets:
    """Sorts each trial's subjects by time, and counts those at risk and the events in each arm.

    ``arm`` is 0 or 1, and any other value marks padding. With None, all subjects form one arm.
    """
    order = _order_of(time)
    order += np.arange(0, time.size, time.shape[1])[:, None]
    times = time.take(order)
    arm, competing, entry, weights = (
        None if part is None else part.take(order) for part in (arm, competing, entry, weights)
    )
    members = [np.ones(times.shape, dtype=bool)] if arm is None else [arm == 0, arm == 1]
    first_at_risk = None
    if entry is not None:
        members = [member & entered_before(entry, times) for member in members]
        first_at_risk = np.array([_first_after(*pair) for pair in zip(times, entry, strict=True)])
    if weights is not None:
        members = [member & (weights > 0) for member in members]
    subjects = Subjects(
        order, starts_new_time(times), event.take(order), competing, entry, first_at_risk, weights
    )
    return RiskSets(times, tuple(_counts(member, subjects) for member in members))


def _order_of(time: np.ndarray) -> np.ndarray:
    """The order that sorts each row's times, with tied times in any order.

    Sorting values takes half as long as ``argsort``, so each position is written into the last bits
    of its time, and read back after the sort.
    """
    if time.shape[1] > _POSITION_BITS + 1:
        return np.argsort(time, axis=1)
    keys = np.asarray(time, float).view(np.int64) & ~_POSITION_BITS
    keys |= np.arange(time.shape[1])
    keys.sort(axis=1)
    return np.bitwise_and(keys, _POSITION_BITS, out=keys)


def _first_after(times: np.ndarray, entry: np.ndarray) -> np.ndarray:
    return np.searchsorted(times * (1 - TIE_TOLERANCE), entry, "right") * (entry > 0)


def _counts(member: np.ndarray, subjects: Subjects) -> ArmCounts:
    weights = member if subjects.weights is None else member * subjects.weights
    at_risk = _sums_from(weights)
    if subjects.first_at_risk is not None:
        n_places = member.shape[1] + 1
        places = subjects.first_at_risk + n_places * np.arange(len(member))[:, None]
        entering = np.bincount(places.ravel(), weights.ravel(), n_places * len(member))
        at_risk -= _sums_from(entering.reshape(-1, n_places))[:, 1:]
    starts = None if subjects.is_first.all() else np.flatnonzero(subjects.is_first)
    others = None if subjects.competing is None else _by_time(subjects.competing * weights, starts)
    return ArmCounts(at_risk, _by_time(subjects.event * weights, starts), others, member, subjects)


def _sums_from(values: np.ndarray) -> np.ndarray:
    """The reverse cumulative sums of each row: from each position to the last."""
    kind = np.int32 if values.dtype == bool else float
    return np.cumsum(values[:, ::-1], axis=1, dtype=kind)[:, ::-1].astype(float)


def _by_time(marked: np.ndarray, starts: np.ndarray | None) -> np.ndarray:
    if starts is None:
        return marked.astype(float)
    counts = np.zeros(marked.shape)
    counts.put(starts, np.add.reduceat(marked.ravel(), starts, dtype=float))
    return counts


def _ended(counts: ArmCounts) -> np.ndarray:
    return counts.events if counts.competing is None else counts.events + counts.competing


class ArmCurves:
    """One arm's estimated curve in each trial."""

    def __init__(self, times: np.ndarray, counts: ArmCounts) -> None:
        self._times, self._counts = times, counts
        # A divisor is replaced by 1 where nobody is at risk or nobody survives, to avoid 0 / 0.
        unweighted = counts.unweighted()
        self._at_risk = np.maximum(unweighted.at_risk, 1)
        survivors = self._at_risk - _ended(unweighted)
        divisor = np.maximum(survivors, 1)
        # A sum of weights that should be 0 may hold rounding error, so the unweighted counts decide
        # whether anyone is at risk and whether anyone survives.
        if unweighted is not counts:
            self._at_risk = np.where(
                (unweighted.at_risk > 0) & (counts.at_risk > 0), counts.at_risk, 1
            )
            survivors = np.maximum(self._at_risk - _ended(counts), 0) * (survivors > 0)
            divisor = np.where(survivors > 0, survivors, 1)
        self._event_free = np.ones((len(times), times.shape[1] + 1))
        np.cumprod(survivors / self._at_risk, axis=1, out=self._event_free[:, 1:])
        self._hazard = counts.events / self._at_risk
        self._per_survivor = self._at_risk / divisor

    @property
    def survival(self) -> np.ndarray:
        """The survival curve just after each time: one minus the event's cumulative incidence."""
        if self._counts.competing is None:
            return self._event_free[:, 1:]
        others = self._event_free[:, :-1] * self._counts.competing / self._at_risk
        return self._event_free[:, 1:] + np.cumsum(others, axis=1)

    def followed(self, tau: float) -> np.ndarray:
        """How many subjects are still followed at tau."""
        followed, entry = followed_until(self._times, tau), self._counts.subjects.entry
        if entry is not None:
            followed &= entered_before(entry, tau)
        return np.count_nonzero(followed & self._counts.member, axis=1)

    def is_known(self, tau: float) -> np.ndarray:
        """Whether follow-up has no gap, and lasts until tau or until the curve is 0."""
        known = (self._event_free[:, -1] == 0) | (self.followed(tau) > 0)
        if (entry := self._counts.subjects.entry) is not None:
            for trial in np.flatnonzero(known):
                rows = self._counts.member[trial]
                known[trial] = not gap_before(entry[trial, rows], self._times[trial, rows], tau)
        return known

    def estimate(
        self, tau: float, value: str = "rmst", hold_level: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The ``rmst`` or the ``survival`` at tau, and its variance for independent subjects.

        Both are NaN where the curve is not known until tau. With ``hold_level`` the curve stays
        level wherever nobody is at risk, and they are NaN only for an empty arm.
        """
        estimate, by_event, by_competing = self._linearised(tau, value)
        if self._counts.subjects.is_plain:
            variance = self._greenwood(by_event, by_competing)
        else:
            variance = np.sum(self._influence(by_event, by_competing) ** 2, axis=1)
        known = self._counts.size > 0 if hold_level else self.is_known(tau)
        return np.where(known, estimate, np.nan), np.where(known, variance, np.nan)

    def influence(self, tau: float, value: str = "rmst") -> np.ndarray:
        """The infinitesimal jackknife's influence value of each subject.

        That is the derivative of the estimate with respect to the subject's log weight. Subjects
        are in input order, and those of another arm have the value 0.
        """
        values = self._influence(*self._linearised(tau, value)[1:])
        return self._counts.subjects.in_input_order(values)

    def influence_per_weight(self, tau: float) -> np.ndarray:
        """The derivative of the RMST with respect to each subject's weight.

        Subjects with the same entry, time and status get exactly the same value.
        """
        values = self._influence_per_weight(*self._linearised(tau, "rmst")[1:])
        return self._counts.subjects.in_input_order(values)

    def _linearised(self, tau: float, value: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The RMST or survival probability at tau, and the derivatives for the delta method.

        Returns the estimate, and minus its derivatives with respect to the hazards of the event and
        of the competing event at each time. The RMST is computed as tau minus the mean time lost,
        and the survival probability as 1 minus the cumulative incidence.
        """
        if value == "rmst":
            largest, loss = tau, np.maximum(tau - self._times, 0)
        else:
            largest, loss = 1.0, followed_until(np.array(tau), self._times)
        loss_if_at_risk = self._event_free[:, :-1] * loss
        lost = np.cumsum(loss_if_at_risk * self._hazard, axis=1)
        by_competing = (lost - lost[:, -1:]) * self._per_survivor
        estimate, by_event = largest - lost[:, -1], loss_if_at_risk + by_competing
        # A curve that has reached 0 must give exact zeros, since a test would otherwise divide one
        # rounding error by another.
        is_zero = estimate < _ROUNDING_ERROR * largest
        estimate[is_zero] = by_event[is_zero] = by_competing[is_zero] = 0
        return estimate, by_event, by_competing

    def _greenwood(self, by_event: np.ndarray, by_competing: np.ndarray) -> np.ndarray:
        """Greenwood's variance, for data without entry times or weights.

        It equals the sum of the squared influence values, and is quicker to compute.
        """
        spread = by_event**2 * self._hazard * (1 - self._hazard)
        if self._counts.competing is not None:
            other = self._counts.competing / self._at_risk
            shared = 2 * by_event * self._hazard
            spread += by_competing * other * (by_competing * (1 - other) - shared)
        return np.maximum((spread / self._at_risk).sum(axis=1), 0)

    def _influence(self, by_event: np.ndarray, by_competing: np.ndarray) -> np.ndarray:
        values = self._influence_per_weight(by_event, by_competing)
        weights = self._counts.subjects.weights
        return values if weights is None else values * weights

    def _influence_per_weight(self, by_event: np.ndarray, by_competing: np.ndarray) -> np.ndarray:
        """The derivative of the estimate with respect to each subject's weight, in time order.

        It is minus a martingale integral: the reduction of the estimate that is expected over the
        subject's time at risk, minus the reduction due to the subject's own event.
        """
        counts, subjects = self._counts, self._counts.subjects
        steps = by_event * self._hazard
        own = subjects.event * subjects.at_own_time(by_event / self._at_risk)
        if counts.competing is not None:
            steps += by_competing * counts.competing / self._at_risk
            own += subjects.competing * subjects.at_own_time(by_competing / self._at_risk)
        return (subjects.while_at_risk(steps / self._at_risk) - own) * counts.member
