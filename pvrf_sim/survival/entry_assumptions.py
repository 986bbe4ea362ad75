"""Score tests of two assumptions about delayed entry.

Kaplan-Meier assumes that the time of entry does not predict the hazard. Pseudo-values assume as
well that no covariate predicts the time of entry.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr

from pvrf_sim.basics.clusters import cluster_sums
from pvrf_sim.basics.errors import Severity, WarningKind, listing
from pvrf_sim.survival.entry import EntryRiskSets
from pvrf_sim.survival.outcome import Outcome

if TYPE_CHECKING:  # The module imports scikit-learn, which Kaplan-Meier alone does not need.
    from pvrf_sim.basics.encoding import Encoding

INFORMATIVE_ENTRY = WarningKind("informative_entry")
COVARIATES_PREDICT_ENTRY = WarningKind("covariates_predict_entry", Severity.SERIOUS)

# The standard normal's two-sided 0.1% point, beyond which entry is taken to predict the hazard.
_CRITICAL_Z = 3.29
# The family-wise significance level of the tests of all covariates, by Bonferroni's correction.
_COVARIATES_LEVEL = 0.01
# A level of a categorical covariate is tested only if at least this many rows have it.
_FEWEST_ROWS = 10


def warn_of_informative_entry(outcome: Outcome, tau: float) -> None:
    if outcome.entry is not None and abs(z := entry_trend(outcome, tau)) > _CRITICAL_Z:
        INFORMATIVE_ENTRY.warn(
            f"Subjects who entered later have a {'higher' if z > 0 else 'lower'} hazard than "
            "others at the same time. Kaplan-Meier and pseudo-values assume that they do not, and "
            "may be biased. A model of the hazard, such as cox, is right only if its covariates "
            "explain the difference.",
            stacklevel=4,
        )


def entry_trend(outcome: Outcome, tau: float) -> float:
    """The z statistic for an effect of the entry time's rank on any event's hazard before tau."""
    used = outcome.until(tau).with_merged_ties().used_rows()
    assert used.entry is not None
    _, which = np.unique(used.entry, return_inverse=True)
    tied = np.bincount(which, weights := used.relative_weights)
    ranks = (np.cumsum(tied) - tied / 2)[which] / tied.sum()
    times = np.unique(used.time[used.ended])
    first = np.searchsorted(times, used.entry, "right") * (used.entry > 0)
    end = np.searchsorted(times, used.time, "right")
    return _score_test(ranks, first, end, np.where(used.ended, end - 1, -1), weights, used.clusters)


def warn_of_dependent_entry(encoding: "Encoding", codes: np.ndarray, outcome: Outcome) -> None:
    if names := predictors_of_entry(encoding, codes, outcome):
        COVARIATES_PREDICT_ENTRY.warn(
            f"The time of entry depends on {listing(map(repr, names))}. Pseudo-values assume that "
            "it depends on no covariate, so this model's predictions are biased. cox, ridge_cox, "
            "sparse_hazard, lognormal and weibull_aft allow for it."
        )


def predictors_of_entry(encoding: "Encoding", codes: np.ndarray, outcome: Outcome) -> list[Any]:
    """The names of the covariates on which the time of entry depends significantly.

    Entry is the event in reversed time, so those who enter are compared with those already at risk.
    Both have survived until then, so a covariate that acts on survival alone is not reported.
    """
    if outcome.entry is None:
        return []
    sets = EntryRiskSets.of(outcome)
    follow_up = sets.first, sets.last + 1, sets.first, sets.weights, outcome.clusters
    p_values = [
        (column.name, 2 * ndtr(-abs(_score_test(term, *follow_up))))
        for column, values in zip(encoding.columns, codes.T, strict=True)
        for term in _tested_terms(values, column.levels is None or column.ordered)
    ]
    return list(
        dict.fromkeys(name for name, p in p_values if p * len(p_values) < _COVARIATES_LEVEL)
    )


def _tested_terms(values: np.ndarray, has_order: bool) -> Iterator[np.ndarray]:
    """The terms of one covariate that are tested for an association with the entry time.

    A numeric or ordered covariate gives its centred ranks, their absolute values and an indicator
    of missing values. A binary or unordered one gives an indicator for each level.
    """
    distinct, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    if has_order and len(distinct) > 2:
        is_known = ~np.isnan(values)
        ranks = (np.cumsum(counts) - counts / 2)[which] - np.count_nonzero(is_known) / 2
        yield from (ranks * is_known, np.abs(ranks) * is_known)
        tested = np.isnan(distinct)
    else:
        tested = np.arange(len(distinct)) >= (len(distinct) <= 2)
    for level in np.flatnonzero(tested & (counts >= _FEWEST_ROWS)):
        yield (which == level).astype(float)


def _score_test(
    term: np.ndarray,
    first: np.ndarray,
    end: np.ndarray,
    event_at: np.ndarray,
    weights: np.ndarray,
    clusters: np.ndarray | None,
) -> float:
    """The robust score test's z statistic in a Cox model with one term and Breslow's ties.

    A row is at risk at the event times numbered from ``first`` to ``end`` - 1. ``event_at`` is the
    number of the time of its own event, or -1 if it has none.
    """
    n_times, has_event = end.max(), event_at >= 0

    def sum_at_risk(values: np.ndarray) -> np.ndarray:
        entering, leaving = (np.bincount(at, values, n_times + 1) for at in (first, end))
        return np.cumsum(entering - leaving)[:-1]

    def sum_while_at_risk(steps: np.ndarray) -> np.ndarray:
        totals = np.append(0, np.cumsum(steps))
        return totals[end] - totals[first]

    at_risk = sum_at_risk(weights)
    means = sum_at_risk(weights * term) / at_risk
    hazards = np.bincount(event_at[has_event], weights[has_event], n_times) / at_risk
    residuals = sum_while_at_risk(hazards * means) - term * sum_while_at_risk(hazards)
    residuals[has_event] += term[has_event] - means[event_at[has_event]]
    se = np.linalg.norm(cluster_sums(weights * residuals, clusters))
    is_rounding_error = se <= 1e-9 * np.linalg.norm(weights * term)
    return 0.0 if is_rounding_error else float(weights @ residuals / se)
