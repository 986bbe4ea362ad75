"""A test of what Kaplan-Meier assumes of delayed entry: that it says nothing of the hazard."""

import math

import numpy as np

from pvrf_sim.basics.clusters import cluster_sums
from pvrf_sim.basics.errors import WarningKind
from pvrf_sim.survival.outcome import Outcome

INFORMATIVE_ENTRY = WarningKind("informative_entry")

# The standard normal's two-sided 0.1% point.
_LARGEST_Z = 3.29


def warn_of_informative_entry(outcome: Outcome, tau: float) -> None:
    if outcome.entry is not None and abs(z := entry_trend(outcome, tau)) > _LARGEST_Z:
        INFORMATIVE_ENTRY.warn(
            f"Subjects who entered later have a {'higher' if z > 0 else 'lower'} hazard than "
            "others at the same time. Kaplan-Meier and pseudo-values assume that they do not, and "
            "may be biased. A model of the hazard, such as cox, is right only if its covariates "
            "explain the difference.",
            stacklevel=4,
        )


def entry_trend(outcome: Outcome, tau: float) -> float:
    """The robust score statistic of a Cox model of any event before tau on the entry's rank."""
    used = outcome.until(tau).with_merged_ties().used_rows()
    assert used.entry is not None
    weights, ended = used.relative_weights, used.ended
    _, which = np.unique(used.entry, return_inverse=True)
    tied = np.bincount(which, weights)
    ranks = (np.cumsum(tied) - tied / 2)[which] / tied.sum()
    times = np.unique(used.time[ended])
    # A row is at risk at the event times from ``first`` up to, but not at, ``end``.
    first = np.searchsorted(times, used.entry, "right") * (used.entry > 0)
    end = np.searchsorted(times, used.time, "right")

    def at_risk(values: np.ndarray) -> np.ndarray:
        entering, leaving = (np.bincount(at, values, len(times) + 1) for at in (first, end))
        return np.cumsum(entering - leaving)[:-1]

    def while_at_risk(steps: np.ndarray) -> np.ndarray:
        totals = np.append(0, np.cumsum(steps))
        return totals[end] - totals[first]

    present = at_risk(weights)
    means = at_risk(weights * ranks) / present
    hazards = np.bincount(end[ended] - 1, weights[ended], len(times)) / present
    scores = while_at_risk(hazards * means) - ranks * while_at_risk(hazards)
    scores[ended] += ranks[ended] - means[end[ended] - 1]
    spread = math.sqrt(np.sum(cluster_sums(weights * scores, used.clusters) ** 2))
    return float(weights @ scores / spread) if spread > 1e-9 else 0.0
