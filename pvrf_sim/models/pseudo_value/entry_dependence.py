"""A test of what pseudo-values assume under delayed entry: that no covariate predicts the entry."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import chdtrc

from pvrf_sim.basics.clusters import cluster_sums
from pvrf_sim.basics.encoding import Encoding
from pvrf_sim.basics.errors import Severity, WarningKind, listing
from pvrf_sim.survival.entry import EntryRiskSets
from pvrf_sim.survival.outcome import Outcome

COVARIATES_PREDICT_ENTRY = WarningKind("covariates_predict_entry", Severity.SERIOUS)

_LEVEL = 0.01
_LEAST_ROWS = 10


def warn_of_dependent_entry(encoding: Encoding, codes: np.ndarray, outcome: Outcome) -> None:
    if names := predictors_of_entry(encoding, codes, outcome):
        COVARIATES_PREDICT_ENTRY.warn(
            f"The time of entry depends on {listing(map(repr, names))}. Pseudo-values assume that "
            "it depends on no covariate, so this model's predictions are biased. cox, ridge_cox, "
            "sparse_hazard, lognormal and weibull_aft allow for it."
        )


def predictors_of_entry(encoding: Encoding, codes: np.ndarray, outcome: Outcome) -> list[Any]:
    """The names of the covariates on which the time of entry depends beyond chance."""
    if outcome.entry is None:
        return []
    sets = EntryRiskSets.of(outcome)
    tests = [
        (column.name, _p_value(sets, term, outcome.clusters))
        for column, values in zip(encoding.columns, codes.T, strict=True)
        for term in _terms(values, column.levels is None or column.ordered)
    ]
    return list(dict.fromkeys(name for name, p_value in tests if p_value * len(tests) < _LEVEL))


def _terms(values: np.ndarray, has_order: bool) -> Iterator[np.ndarray]:
    """Each level, or the ranks and their distance from the middle; and being blank."""
    distinct, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    if has_order and len(distinct) > 2:
        blank = np.isnan(values)
        ranks = (np.cumsum(counts) - counts / 2)[which] - np.count_nonzero(~blank) / 2
        yield from (ranks * ~blank, np.abs(ranks) * ~blank)
        tested = np.isnan(distinct)
    else:
        tested = np.arange(len(distinct)) >= (len(distinct) <= 2)
    for level in np.flatnonzero(tested & (counts >= _LEAST_ROWS)):
        yield (which == level).astype(float)


def _p_value(sets: EntryRiskSets, term: np.ndarray, clusters: np.ndarray | None) -> float:
    """The robust score test in reversed time: are those who enter like those already there?

    Both have survived until then, so a covariate that acts on survival alone does not show.
    """
    present, n_times = sets.earlier + sets.entering, len(sets.entering)
    entering, leaving = (
        np.bincount(at, sets.weights * term, n_times) for at in (sets.first, sets.last)
    )
    means = (np.cumsum(entering - leaving) + leaving) / present
    rates = sets.entering / present
    exposure, centres = (
        total[sets.last + 1] - total[sets.first]
        for total in (np.append(0, np.cumsum(each)) for each in (rates, rates * means))
    )
    scores = sets.weights * (term - means[sets.first] - term * exposure + centres)
    variance = np.sum(cluster_sums(scores, clusters) ** 2)
    is_noise = variance <= 1e-18 * np.sum((sets.weights * term) ** 2)
    return 1.0 if is_noise else float(chdtrc(1, scores.sum() ** 2 / variance))
