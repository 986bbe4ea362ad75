"""Delayed entry: checks of the early risk sets, and weights that undo the left truncation."""

from typing import NamedTuple

import numpy as np

from pvrf_sim.basics.errors import FollowUpError, WarningKind
from pvrf_sim.survival.outcome import Outcome, entered_before, followed_until

FEW_AT_RISK_EARLY = WarningKind("few_at_risk_early")

_FEW_AT_RISK = 10
# Two durations, as shares of tau. The risk set may be empty for the first 5%, since the first entry
# is rarely at exactly 0. A small risk set gets no warning if it has no events and lasts under 1%.
_LONGEST_FIRST_GAP, _BRIEF = 0.05, 0.01


def gap_before(entry: np.ndarray, time: np.ndarray, tau: float) -> tuple[float, float] | None:
    """The start and end of the first gap with nobody at risk that begins before tau, if any."""
    order = np.argsort(entry)
    entry, reached = entry[order], np.maximum.accumulate(time[order])
    if entry[0] > _LONGEST_FIRST_GAP * tau:
        return 0.0, float(entry[0])
    gaps = np.flatnonzero(~entered_before(entry[1:], reached[:-1]))
    if not len(gaps) or followed_until(reached[gaps[0]], tau):
        return None
    return float(reached[gaps[0]]), float(entry[gaps[0] + 1])


def refuse_gap(outcome: Outcome, tau: float, where: str = "") -> None:
    used = outcome.used_rows()
    if used.entry is not None and (gap := gap_before(used.entry, used.time, tau)):
        start, end = gap
        shorter = f"Choose a tau of at most {start:.12g}, or measure" if start else "Measure"
        raise FollowUpError(
            f"Nobody is at risk{where} between the times {start:.12g} and {end:.12g}, so survival "
            f"to tau = {tau:.12g} cannot be estimated. {shorter} time from a later start, among "
            "those who are alive then."
        )


def warn_of_few_at_risk(outcome: Outcome, tau: float, where: str = "") -> None:
    """Warns if delayed entry leaves early risk sets so small that the curve is unstable."""
    if outcome.entry is None:
        return
    used = outcome.until(tau).with_merged_ties().used_rows()
    assert used.entry is not None
    ends = np.unique([*used.entry, *used.time])
    ends = ends[ends > 0]
    at_risk = np.searchsorted(np.sort(used.entry), ends) - np.searchsorted(np.sort(used.time), ends)
    most_later = np.maximum.accumulate(at_risk[::-1])[::-1]
    few = at_risk < np.minimum(_FEW_AT_RISK, most_later / 2)
    n_events = np.count_nonzero(np.isin(used.time[used.ended], ends[few]))
    if n_events or np.diff(ends, prepend=0)[few].sum() > _BRIEF * tau:
        FEW_AT_RISK_EARLY.warn(
            f"Fewer than {_FEW_AT_RISK} subjects are at risk{where} at times up to "
            f"{ends[few][-1]:g}, and {n_events} of the events fall then. One such event lowers the "
            "whole curve, so the estimate is unstable. Consider measuring time from a later start, "
            "among those who are alive then.",
            about=where.strip(),
            stacklevel=4,
        )


def population_weights(outcome: Outcome) -> np.ndarray:
    """Inverse-probability weights, with mean 1, that represent the population at time 0.

    Each is the sampling weight divided by the probability of entering before one's own exit time.
    That makes up for subjects who left before they could enter. It assumes that entry does not
    depend on the covariates.
    """
    if outcome.entry is None:
        return outcome.relative_weights
    sets = EntryRiskSets.of(outcome)
    entered_earlier = sets.earlier[1:] / (sets.earlier + sets.entering)[1:]
    chances = np.append(np.cumprod(entered_earlier[::-1])[::-1], 1)
    weights = sets.weights / chances[sets.last]
    return weights / weights.mean()


def as_population(outcome: Outcome) -> Outcome:
    """The outcome with delayed entry replaced by weights that give the same Kaplan-Meier curve."""
    if outcome.entry is None:
        return outcome
    return outcome._replace(entry=None, weights=population_weights(outcome))


def entry_influence(outcome: Outcome, terms: np.ndarray) -> np.ndarray:
    """Each row's extra influence on weighted sums that comes from estimating the entry weights.

    The weights are those of ``population_weights``. ``terms``, of shape (n, k), holds the weighted
    summands of k estimating equations. A row's total influence is its own summand plus the value
    returned here.
    """
    if outcome.entry is None:
        return np.zeros_like(terms)
    sets = EntryRiskSets.of(outcome)
    by_last = np.zeros((len(sets.entering) + 1, terms.shape[1]))
    np.add.at(by_last, sets.last + 1, terms)
    # For each entry time, this sums the terms of those who left before it, per unit of weight at
    # risk.
    per_weight = np.cumsum(by_last, axis=0)[:-1] / (sets.earlier + sets.entering)[:, None]
    odds = np.append(0, sets.entering[1:] / sets.earlier[1:])
    expected = np.cumsum(per_weight * odds[:, None], axis=0)
    return sets.weights[:, None] * (
        per_weight[sets.first] - expected[sets.last] + expected[sets.first]
    )


class EntryRiskSets(NamedTuple):
    """The risk sets just after each distinct entry time, up to the first gap in follow-up."""

    weights: np.ndarray
    """Each row's relative weight; 0 if the row is unused or enters after a gap in follow-up."""
    first: np.ndarray
    last: np.ndarray
    """For each row, the index of its own entry time, and of the last entry time before its exit."""
    entering: np.ndarray
    earlier: np.ndarray
    """At each entry time, the total weight of those entering, and of those already at risk."""

    @classmethod
    def of(cls, outcome: Outcome) -> "EntryRiskSets":
        merged = outcome.with_merged_ties()
        entry, time, used = merged.entry, merged.time, merged.is_used
        assert entry is not None
        if gap := gap_before(entry[used], time[used], np.inf):
            used &= entry < gap[1]
        times, weights = np.unique(entry[used]), used * merged.relative_weights
        first = np.searchsorted(times, entry) * used
        last = np.maximum(np.searchsorted(times, time) - 1, 0) * used
        entering, leaving = (np.bincount(at, weights, len(times)) for at in (first, last))
        return cls(weights, first, last, entering, np.append(0, np.cumsum(entering - leaving)[:-1]))
