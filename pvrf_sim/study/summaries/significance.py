"""Which of a summary's differences Monte Carlo error cannot explain.

All tests are two-sided. The tests behind one finding are corrected together, by Benjamini and
Hochberg's procedure at a false discovery rate of 5%.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import scipy
from scipy.special import bdtr, bdtrc, stdtr

from pvrf_sim.study.summaries.summary import Rows

_FALSE_DISCOVERY_RATE = 0.05
# A difference below this share of the values compared is rounding error.
_ROUNDING = 1e-9


def biased(rows: Rows) -> Rows:
    """The rows whose bias differs from 0, by the t test."""
    bias, mcse, truth = _arrays(rows, "ate_bias", "ate_bias_mcse", "ate_true")
    p_values = _t_test(bias, mcse, _counts(rows, "ate"), scale=np.maximum(np.abs(truth), 1))
    return list(compress(rows, _discoveries(p_values)))


def off_nominal(rows: Rows, share: str, among: str, nominal: float) -> tuple[Rows, Rows]:
    """The rows whose share is below the nominal one, and those above it, by the binomial test.

    The share is of the replications that have a value in the result column ``among``.
    """
    (shares,), n = _arrays(rows, share), _counts(rows, among)
    successes = np.round(shares * n)
    one_sided = np.minimum(bdtr(successes, n, nominal), bdtrc(successes - 1, n, nominal))
    is_off = _discoveries(2 * one_sided)
    below, above = is_off & (shares < nominal), is_off & (shares > nominal)
    return list(compress(rows, below)), list(compress(rows, above))


def leaders(cases: Sequence[Rows], column: str) -> list[Rows]:
    """In each case, the methods that no other method beats on the same data sets.

    ``column`` is an error, of which less is better, compared by the paired t test. Or it is
    ``rejected``, of which more is better, compared by McNemar's exact test.
    """
    compare = _more_rejections if column == "rejected" else _lower_errors
    compared = [compare(_by_replication(case, column)) for case in cases]
    pairs = [np.triu_indices(len(case), 1) for case in cases]
    p_values = [p[pair] for (_, p), pair in zip(compared, pairs, strict=True)]
    ends = np.cumsum([len(each) for each in p_values])
    discoveries = np.split(_discoveries(np.concatenate([[], *p_values])), ends)
    found: list[Rows] = []
    for case, (is_better, _), pair, differs in zip(
        cases, compared, pairs, discoveries, strict=False
    ):
        is_clear = np.zeros_like(is_better)
        is_clear[pair] = differs
        is_beaten = (is_better & (is_clear | is_clear.T)).any(axis=0)
        # Where methods failed on different data sets, each may be beaten by another.
        found.append(list(compress(case, ~is_beaten)) or case)
    return found


def _by_replication(case: Rows, column: str) -> np.ndarray:
    """A matrix with a line for each replication and a column for each method."""
    replications = [row.replications("replication") for row in case]
    distinct = np.unique(np.concatenate(replications))
    values = np.full((len(distinct), len(case)), np.nan)
    for at, (row, own) in enumerate(zip(case, replications, strict=True)):
        values[np.searchsorted(distinct, own), at] = row.replications(column)
    return values


def _lower_errors(errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For methods i and j, whether i's mean error is the lower, and the p-value."""
    n_methods = errors.shape[1]
    means, sems, counts = np.zeros((3, n_methods, n_methods))
    with np.errstate(divide="ignore", invalid="ignore"):
        for at in range(n_methods):
            differences = errors[:, at, None] - errors
            counts[at] = n = (~np.isnan(differences)).sum(axis=0)
            means[at] = np.nansum(differences, axis=0) / n
            sems[at] = np.sqrt(np.nansum((differences - means[at]) ** 2, axis=0) / (n * (n - 1)))
    return means < 0, _t_test(means, sems, counts, scale=np.nanmean(errors))


def _more_rejections(rejected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For methods i and j, whether i rejects more often, and the p-value."""
    only_first = ((rejected == 1).T.astype(float) @ (rejected == 0)).astype(int)
    fewer, discordant = np.minimum(only_first, only_first.T), only_first + only_first.T
    return only_first > only_first.T, 2 * bdtr(fewer, discordant, 0.5)


def _t_test(means: np.ndarray, sems: np.ndarray, n: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """P-values for means of 0; NaN where there is one value, and 1 within rounding error of 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        p_values = 2 * stdtr(n - 1, -np.abs(means) / sems)
    return np.where(np.abs(means) > _ROUNDING * scale, p_values, 1.0)


def _discoveries(p_values: np.ndarray) -> np.ndarray:
    if not len(p_values):
        return np.zeros(0, dtype=bool)
    usable = np.nan_to_num(p_values, nan=1.0).clip(0, 1)
    return np.atleast_1d(scipy.stats.false_discovery_control(usable) <= _FALSE_DISCOVERY_RATE)


def _counts(rows: Rows, column: str) -> np.ndarray:
    return np.array([(~np.isnan(row.replications(column))).sum() for row in rows], dtype=int)


def _arrays(rows: Rows, *names: str) -> list[np.ndarray]:
    return [np.array([row[name] for row in rows], dtype=float) for name in names]
