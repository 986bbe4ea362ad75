"""Columns that repeat the arm or the outcome, told by their values alone.

A strong predictor must pass, so each rule asks for a match that is all but exact, and that chance
would not give in a small table either.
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
_CHANCE = 1e-4
_FEW = 5


def recodes_arm(data: CheckedTable, name: str) -> bool:
    """The arm as a code, a dose or the treatment received; or several arms pooled."""
    if data.arm is None or _measures_clusters(data, name):
        return False
    levels = level_codes(data.codes(name))
    return predicts(levels, data.arm) or predicts(data.arm, levels, share=1)


def _measures_clusters(data: CheckedTable, name: str) -> bool:
    """Such as a clinic's size, which tells the arm only as it tells the clinic."""
    if data.cluster is None or not data.reader.holds_numbers(name):
        return False
    codes = data.codes(name)
    return len(np.unique(codes)) > MAX_ARMS and is_same_within(codes, data.cluster)


def recodes_cluster(data: CheckedTable, name: str) -> bool:
    """The clusters under other names."""
    if data.cluster is None or data.reader.holds_numbers(name):
        return False
    return is_same_within(data.codes(name), data.cluster) and is_same_within(
        data.cluster, data.codes(name)
    )


def recodes_status(data: CheckedTable, name: str) -> bool:
    """The same groups of patients as the status has, under other names."""
    levels = level_codes(data.codes(name))
    return any(_same_groups(levels, target) for target in (data.status, data.event))


def recodes_time(data: CheckedTable, name: str) -> bool:
    """Whether a column holds the follow-up time in another unit, rounded, or cut into ranges."""
    if _comes_in_runs(data.codes(name)[data.by_time], n_runs=1):
        return True
    if not data.reader.holds_numbers(name):
        return False
    numbers, time = data.numbers(name), data.time
    # A late entry shortens the follow-up of the censored, but does not follow the events' times.
    known = np.isfinite(numbers)
    seen = known & data.event
    return _rises_with(numbers[known], time[known], 15) and (
        seen.sum() < _FEW or _rises_with(numbers[seen], time[seen], _FEW)
    )


def blanks_reveal_outcome(data: CheckedTable, name: str) -> bool:
    """Such as a cause of death, or a response that only those who lived to a visit have."""
    blank = data.codes(name) < 0
    if not blank.any() or blank.all():
        return False
    for group in (blank, ~blank):
        if is_rare_in(group, data.event) or is_rare_in(group, ~data.event):
            return True
    n_shortest = int(np.argmin(blank[data.by_time]))
    return n_shortest >= blank.sum() / 2 and blank.mean() ** n_shortest < _CHANCE / 100


def levels_reveal_outcome(data: CheckedTable, name: str) -> bool:
    """Such as a description of the event, or whether it came within five years."""
    codes = data.codes(name)
    return predicts(level_codes(codes), data.event.astype(int)) or _comes_in_runs(
        codes[data.by_outcome], n_runs=2
    )


def level_codes(codes: np.ndarray) -> np.ndarray:
    """Codes from 0, with one for the blanks. Among many values, the rare ones share a code."""
    counts = np.bincount(codes + 1)
    common = counts >= (1 if np.count_nonzero(counts) <= len(codes) / 4 else _FEW)
    return np.where(common, np.cumsum(common), 0)[codes + 1]


def predicts(levels: np.ndarray, target: np.ndarray, share: float = _NEARLY_ALL) -> bool:
    """Whether knowing the level removes that share of the errors in guessing the target."""
    n_levels, n_targets = levels.max() + 1, target.max() + 1
    table = np.bincount(levels * n_targets + target, minlength=n_levels * n_targets)
    table = table.reshape(n_levels, n_targets)
    table = table[table.any(axis=1)]
    totals, sizes = table.sum(axis=0), table.sum(axis=1)
    errors = len(target) - table.max(axis=1).sum()
    if totals.max() == len(target) or errors > (1 - share) * (len(target) - totals.max()):
        return False
    # What the levels say must outweigh the freedom to give each of them its best target.
    told = len(target) * entropy(totals) - sizes @ entropy(table, axis=1)
    return told - len(table) * np.log(np.count_nonzero(totals)) > -np.log(_CHANCE)


def _same_groups(levels: np.ndarray, target: np.ndarray) -> bool:
    counts = np.bincount(target)
    pairs = np.bincount(levels * len(counts) + target)
    sizes = {np.count_nonzero(each) for each in (pairs, counts, np.bincount(levels))}
    return len(sizes) == 1 and len(target) - int(counts.max()) > 1


def is_rare_in(group: np.ndarray, outcome: np.ndarray) -> bool:
    """Whether an outcome is a tenth as common in a group as outside it, at most."""
    if outcome[group].mean() > (1 - _NEARLY_ALL) * outcome[~group].mean():
        return False
    return hypergeom.cdf(outcome[group].sum(), len(group), outcome.sum(), group.sum()) < _CHANCE


def _comes_in_runs(codes: np.ndarray, n_runs: int) -> bool:
    """Whether each value fills only ``n_runs`` stretches of the rows, where chance gives many."""
    counts = np.bincount(codes + 1)
    changes = np.count_nonzero(np.diff(codes))
    by_chance = len(codes) - counts @ counts / len(codes)
    # Rounding may blur a boundary or two.
    few = changes <= n_runs * np.count_nonzero(counts) + 2
    return bool(few and by_chance >= max(3 * changes, changes + 12))


def _rises_with(numbers: np.ndarray, time: np.ndarray, at_least: int) -> bool:
    return len(numbers) >= at_least and abs(rank_correlation(numbers, time)) >= 0.98
