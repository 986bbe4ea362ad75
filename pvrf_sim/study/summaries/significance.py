"""Significance tests of whether a summary's differences exceed Monte Carlo error.

All tests are two-sided. The tests behind one finding are corrected together, by Benjamini and
Hochberg's procedure at a false discovery rate of 5%. A "case" is one design at one horizon.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import compress, cycle

import numpy as np
import scipy
from scipy.special import bdtr, bdtrc, stdtr

from pvrf_sim.study.summaries.summary import Rows, SummaryRow, by_method

_FALSE_DISCOVERY_RATE = 0.05
# A difference below this share of the values compared is rounding error.
_ROUNDING = 1e-9
# The fewest replications for a t test of a mean error rate. With fewer, a mean of zeros and ones is
# too far from normal.
_FEWEST_FOR_MEAN_RATE = 20


def biased(rows: Rows) -> Rows:
    """The rows whose bias differs from 0, by the t test."""
    bias, mcse, truth = _arrays(rows, "ate_bias", "ate_bias_mcse", "ate_true")
    p_values = _t_test(bias, mcse, _counts(rows, "ate"), scale=np.maximum(np.abs(truth), 1))
    return list(compress(rows, _discoveries(p_values)))


def off_nominal(rows: Rows, share: str, among: str, nominal: float) -> tuple[Rows, Rows]:
    """The rows whose proportion is significantly below ``nominal``, and those above it.

    The test is the exact binomial one, over the replications with a value in the column ``among``.
    """
    (shares,), n = _arrays(rows, share), _counts(rows, among)
    successes = np.round(shares * n)
    one_sided = np.minimum(bdtr(successes, n, nominal), bdtrc(successes - 1, n, nominal))
    is_off = _discoveries(2 * one_sided)
    below, above = is_off & (shares < nominal), is_off & (shares > nominal)
    return list(compress(rows, below)), list(compress(rows, above))


def leaders(cases: Sequence[Rows], column: str) -> list[Rows]:
    """For each design and horizon, the methods that no other significantly beats on the same data.

    If ``column`` is an error, methods are compared by the paired t test, and lower is better. If it
    is ``rejected``, they are compared by McNemar's exact test, and higher is better.
    """
    compare = _more_rejections if column == "rejected" else _lower_errors
    compared = [compare(_by_replication(case, _values(case, column))) for case in cases]
    return [
        list(compress(case, each)) for case, each in zip(cases, _unbeaten(compared), strict=True)
    ]


def leaders_on_average(cases: Sequence[Rows], column: str) -> list[str]:
    """The methods that no other significantly beats on average over the designs and horizons.

    Errors are first divided by their mean in each design and horizon, so that all have the same
    weight. If a method is missing from some design, every method is returned.
    """
    methods = by_method([row for case in cases for row in case])
    if any(len(rows) < len(cases) for rows in methods.values()):
        return list(methods)
    scales = [
        -1.0 if column == "rejected" else np.mean([row[column] for row in case]) or 1.0
        for case in cases
    ]
    rows = [row for own in methods.values() for row in own]
    values = map(np.divide, _values(rows, column), cycle(scales))
    means = _mean_over_cases(_by_replication(rows, values).reshape(-1, len(methods), len(cases)))
    return list(compress(methods, _unbeaten([_lower_errors(means)])[0]))


def worse_on_average(
    rows: Rows, happens: Callable[[SummaryRow], np.ndarray], nominal: float
) -> dict[str, tuple[float, float]]:
    """The methods whose error rate, averaged over the designs, significantly exceeds ``nominal``.

    ``happens`` gives 1 for each replication with the error (such as a false rejection), and else 0.
    The result maps each such method to its mean rate and MCSE.
    """
    rates = {}
    for method, own in by_method(rows).items():
        means = _mean_over_cases(_by_replication(own, map(happens, own)))
        if len(own) > 1 and (n := (~np.isnan(means)).sum()) >= _FEWEST_FOR_MEAN_RATE:
            rates[method] = np.nanmean(means), np.nanstd(means, ddof=1) / np.sqrt(n), n
    mean, mcse, n = np.reshape(list(rates.values()), (-1, 3)).T
    is_worse = _discoveries(_t_test(mean - nominal, mcse, n, scale=mean)) & (mean > nominal)
    return {method: rates[method][:2] for method in compress(rates, is_worse)}


def _mean_over_cases(values: np.ndarray) -> np.ndarray:
    """Each replication's mean over the designs (the last axis), ignoring NaNs.

    Within a replication the designs use common random numbers, so only these means are independent.
    """
    counts = (~np.isnan(values)).sum(axis=-1)
    return np.nansum(values, axis=-1) / np.where(counts > 0, counts, np.nan)


def _unbeaten(compared: Sequence[tuple[np.ndarray, np.ndarray]]) -> list[np.ndarray]:
    """Marks the methods of each comparison that no other is significantly better than."""
    pairs = [np.triu_indices(len(p_values), 1) for _, p_values in compared]
    p_values = [each[pair] for (_, each), pair in zip(compared, pairs, strict=True)]
    ends = np.cumsum([len(each) for each in p_values])
    discoveries = np.split(_discoveries(np.concatenate(p_values)), ends[:-1])
    found = []
    for (is_better, _), pair, differs in zip(compared, pairs, discoveries, strict=True):
        is_clear = np.zeros_like(is_better)
        is_clear[pair] = differs
        is_beaten = (is_better & (is_clear | is_clear.T)).any(axis=0)
        # Where methods failed on different data sets, each may be beaten by another.
        found.append(~is_beaten | is_beaten.all())
    return found


def _values(rows: Rows, column: str) -> list[np.ndarray]:
    return [row.replications(column) for row in rows]


def _by_replication(rows: Rows, values: Iterable[np.ndarray]) -> np.ndarray:
    """A matrix of ``values``, with a row per replication and a column per summary row."""
    replications = _values(rows, "replication")
    distinct = np.unique(np.concatenate(replications))
    matrix = np.full((len(distinct), len(rows)), np.nan)
    for at, (own, own_values) in enumerate(zip(replications, values, strict=True)):
        matrix[np.searchsorted(distinct, own), at] = own_values
    return matrix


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
    return means < 0, _t_test(means, sems, counts, scale=np.nanmean(np.abs(errors)))


def _more_rejections(rejected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For methods i and j, whether i rejects more often, and the p-value."""
    only_first = ((rejected == 1).T.astype(float) @ (rejected == 0)).astype(int)
    fewer, discordant = np.minimum(only_first, only_first.T), only_first + only_first.T
    return only_first > only_first.T, 2 * bdtr(fewer, discordant, 0.5)


def _t_test(means: np.ndarray, sems: np.ndarray, n: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Two-sided t-test p-values for a mean of 0. A mean within rounding error of 0 gets p = 1."""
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
