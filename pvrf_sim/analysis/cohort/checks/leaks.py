"""Detects, from their values alone, columns that leak the arm or the outcome.

A strong predictor must not be flagged, so each rule requires an almost exact match, and one that is
unlikely to arise by chance even in a small table.
"""

import numpy as np
from scipy.stats import entropy, hypergeom

from pvrf_sim.analysis.cohort.arms import MAX_ARMS
from pvrf_sim.analysis.cohort.checks.checked_table import (
    CheckedTable,
    is_same_within,
    rank_correlation,
)

_NEARLY_ALL = 0.9
_SIGNIFICANCE_LEVEL = 1e-4
_MIN_ROWS = 5


def recodes_arm(data: CheckedTable, name: str) -> bool:
    """Whether a column encodes the arm, as a code, a dose, treatment received or pooled arms do."""
    if data.arm is None or _measures_clusters(data, name):
        return False
    levels = level_codes(data.codes(name))
    return predicts(levels, data.arm) or predicts(data.arm, levels, share=1)


def _measures_clusters(data: CheckedTable, name: str) -> bool:
    """Whether a column is a cluster-level measurement, such as a clinic's size."""
    if data.cluster is None or not data.reader.holds_numbers(name):
        return False
    codes = data.codes(name)
    return len(np.unique(codes)) > MAX_ARMS and is_same_within(codes, data.cluster)


def recodes_cluster(data: CheckedTable, name: str) -> bool:
    """Whether a column holds the clusters under other names."""
    if data.cluster is None or data.reader.holds_numbers(name):
        return False
    return is_same_within(data.codes(name), data.cluster) and is_same_within(
        data.cluster, data.codes(name)
    )


def recodes_status(data: CheckedTable, name: str) -> bool:
    """Whether a column divides the patients exactly as the status does."""
    levels = level_codes(data.codes(name))
    return any(_same_groups(levels, target) for target in (data.status, data.event))


def recodes_time(data: CheckedTable, name: str) -> bool:
    """Whether a column holds the follow-up time in another unit, rounded, or cut into ranges."""
    if _comes_in_runs(data.codes(name)[data.by_time], n_runs=1):
        return True
    if not data.reader.holds_numbers(name):
        return False
    numbers, time = data.numbers(name), data.time
    # Recruitment dates correlate with censoring times too, so the event times must also correlate.
    known = np.isfinite(numbers)
    seen = known & data.event
    return _is_monotone_in(numbers[known], time[known], 15) and (
        seen.sum() < _MIN_ROWS or _is_monotone_in(numbers[seen], time[seen], _MIN_ROWS)
    )


def missingness_reveals_outcome(data: CheckedTable, name: str) -> bool:
    """Whether being missing depends on the outcome, as for a cause of death or a late response."""
    missing = data.codes(name) < 0
    if not missing.any() or missing.all():
        return False
    for group in (missing, ~missing):
        if is_rare_in(group, data.event) or is_rare_in(group, ~data.event):
            return True
    n_shortest = int(np.argmin(missing[data.by_time]))
    return (
        n_shortest >= missing.sum() / 2 and missing.mean() ** n_shortest < _SIGNIFICANCE_LEVEL / 100
    )


def levels_reveal_outcome(data: CheckedTable, name: str) -> bool:
    """Whether a column's levels follow from the outcome, as 'died within five years' does."""
    codes = data.codes(name)
    return predicts(level_codes(codes), data.event.astype(int)) or _comes_in_runs(
        codes[data.by_outcome], n_runs=2
    )


def level_codes(codes: np.ndarray) -> np.ndarray:
    """Recodes levels from 0, with missing as a level. Rare levels are pooled if there are many."""
    counts = np.bincount(codes + 1)
    common = counts >= (1 if np.count_nonzero(counts) <= len(codes) / 4 else _MIN_ROWS)
    return np.where(common, np.cumsum(common), 0)[codes + 1]


def predicts(levels: np.ndarray, target: np.ndarray, share: float = _NEARLY_ALL) -> bool:
    """Whether the levels predict the target almost perfectly, and better than by chance.

    They must remove at least ``share`` of the errors made by always guessing the commonest target.
    """
    n_levels, n_targets = levels.max() + 1, target.max() + 1
    table = np.bincount(levels * n_targets + target, minlength=n_levels * n_targets)
    table = table.reshape(n_levels, n_targets)
    table = table[table.any(axis=1)]
    totals, sizes = table.sum(axis=0), table.sum(axis=1)
    errors = len(target) - table.max(axis=1).sum()
    if totals.max() == len(target) or errors > (1 - share) * (len(target) - totals.max()):
        return False
    # The mutual information must exceed a penalty for choosing the best target for each level.
    information = len(target) * entropy(totals) - sizes @ entropy(table, axis=1)
    return information - len(table) * np.log(np.count_nonzero(totals)) > -np.log(
        _SIGNIFICANCE_LEVEL
    )


def _same_groups(levels: np.ndarray, target: np.ndarray) -> bool:
    """Whether two codings divide the rows into the same groups."""
    counts = np.bincount(target)
    pairs = np.bincount(levels * len(counts) + target)
    sizes = {np.count_nonzero(each) for each in (pairs, counts, np.bincount(levels))}
    return len(sizes) == 1 and len(target) - int(counts.max()) > 1


def is_rare_in(group: np.ndarray, outcome: np.ndarray) -> bool:
    """Whether an outcome is at most a tenth as common in a group as outside it, beyond chance."""
    if outcome[group].mean() > (1 - _NEARLY_ALL) * outcome[~group].mean():
        return False
    return (
        hypergeom.cdf(outcome[group].sum(), len(group), outcome.sum(), group.sum())
        < _SIGNIFICANCE_LEVEL
    )


def _comes_in_runs(codes: np.ndarray, n_runs: int) -> bool:
    """Whether each value forms only ``n_runs`` runs of adjacent rows, far fewer than by chance."""
    counts = np.bincount(codes + 1)
    changes = np.count_nonzero(np.diff(codes))
    by_chance = len(codes) - counts @ counts / len(codes)
    # Two further changes are allowed, since rounding can misplace a row at a boundary.
    few = changes <= n_runs * np.count_nonzero(counts) + 2
    return bool(few and by_chance >= max(3 * changes, changes + 12))


def _is_monotone_in(numbers: np.ndarray, time: np.ndarray, at_least: int) -> bool:
    return len(numbers) >= at_least and abs(rank_correlation(numbers, time)) >= 0.98
