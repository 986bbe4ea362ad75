"""Sums over the risk sets of a Cox model, with Efron's method for ties and with delayed entry.

Rows are sorted by time. Rows ``bounds[k]`` to ``bounds[k + 1]`` leave between the k-th event time
and the next, and the first ``deaths[k]`` of them are that time's events. A row is at risk from the
event time numbered ``first[row]``.

Each sum is stored as a vector: the logarithm of a scale, and then values that are multiplied by
that scale, so that no linear predictor can overflow it. Nothing is ever subtracted from a sum,
which would lose every digit where one row's risk dwarfs the others'. Instead the sums are kept in
a Fenwick tree over the times of entry. Without delayed entry that tree has one node.
"""

import numpy as np

from pvrf_sim.basics.compilation import inlined, kernel

# The rows of the work array ``sums``: the sum over the events tied at one time, and the sum over a
# whole risk set.
_TIED, _TOTAL = 0, 1


@kernel
def sum_risk_sets(
    rows: np.ndarray,
    first: np.ndarray,
    bounds: np.ndarray,
    deaths: np.ndarray,
    log_totals: np.ndarray,
    means: np.ndarray,
) -> None:
    """Computes each event's log total risk and risk-weighted covariate means over its risk set.

    The results go to ``log_totals`` and ``means``. Each of ``rows`` holds a log relative risk, a 1,
    and the covariates. In Efron's method, event j of d tied events, counting from 0, gives the tied
    rows the weight 1 - j / d.
    """
    size, event = first.max() + 1, len(log_totals)
    tree, sums = np.full((size, rows.shape[1]), -np.inf), np.empty((2, rows.shape[1]))
    for k in range(len(deaths) - 1, -1, -1):
        events_end = bounds[k] + deaths[k]
        for row in range(events_end, bounds[k + 1]):
            _add_to_tree(tree, first[row], rows, row)
        if deaths[k] > 1:
            sums[_TIED, 0] = -np.inf
            for row in range(bounds[k], events_end):
                _add(sums, _TIED, rows, row, 1.0)
        for j in range(deaths[k] - 1, -1, -1):
            # For the first of the tied events, all tied rows are fully in the risk set.
            if j == 0:
                for row in range(bounds[k], events_end):
                    _add_to_tree(tree, first[row], rows, row)
            _sum_tree(sums, _TOTAL, tree, min(k, size - 1))
            if j > 0:
                _add(sums, _TOTAL, sums, _TIED, 1 - j / deaths[k])
            event, total = event - 1, sums[_TOTAL, 1]
            log_totals[event] = sums[_TOTAL, 0] + np.log(total)
            for term in range(means.shape[1]):
                means[event, term] = sums[_TOTAL, 2 + term] / total


@kernel
def sum_times_at_risk(
    steps: np.ndarray,
    log_risks: np.ndarray,
    first: np.ndarray,
    bounds: np.ndarray,
    deaths: np.ndarray,
    expected: np.ndarray,
) -> None:
    """Writes to ``expected`` each row's relative risk times its cumulative sum of ``steps``.

    ``steps`` holds an increment, such as the baseline hazard's, for each event, and is summed over
    the events at which the row is at risk. By Efron's method, a row with a tied event gets only
    part of the increments at that time. This is the transpose of ``sum_risk_sets``.
    """
    last, event = first.max(), 0
    tree, sums = np.full((last + 1, steps.shape[1]), -np.inf), np.empty((2, steps.shape[1]))
    for k in range(len(deaths)):
        # The Fenwick tree is indexed backwards from the last entry time, so that a prefix sum
        # covers the event times after a row's entry.
        events_end, position = bounds[k] + deaths[k], max(last - k, 0)
        _add_to_tree(tree, position, steps, event)
        sums[_TIED, 0] = -np.inf
        for j in range(1, deaths[k]):
            _add(sums, _TIED, steps, event + j, 1 - j / deaths[k])
        for row in range(bounds[k], bounds[k + 1]):
            _sum_tree(sums, _TOTAL, tree, last - first[row])
            if row < events_end and deaths[k] > 1:
                _add(sums, _TOTAL, sums, _TIED, 1.0)
            risk = np.exp(log_risks[row] + sums[_TOTAL, 0])
            for column in range(expected.shape[1]):
                expected[row, column] = risk * sums[_TOTAL, 1 + column]
            # Rows that stay at risk after the tied events get those events' increments in full.
            if row == events_end - 1:
                for j in range(1, deaths[k]):
                    _add_to_tree(tree, position, steps, event + j)
        event += deaths[k]


@inlined
def _add(sums: np.ndarray, i: int, others: np.ndarray, j: int, factor: float) -> None:
    """Adds ``factor`` times ``others[j]`` to ``sums[i]``. A log scale of -inf is an empty sum."""
    ours, theirs = sums[i, 0], others[j, 0]
    if ours == -np.inf:
        for column in range(1, sums.shape[1]):
            sums[i, column] = factor * others[j, column]
    elif theirs > ours:
        shrink = np.exp(ours - theirs)
        for column in range(1, sums.shape[1]):
            sums[i, column] = shrink * sums[i, column] + factor * others[j, column]
    elif theirs > -np.inf:
        factor *= np.exp(theirs - ours)
        for column in range(1, sums.shape[1]):
            sums[i, column] += factor * others[j, column]
    sums[i, 0] = max(ours, theirs)


@inlined
def _add_to_tree(tree: np.ndarray, position: int, others: np.ndarray, j: int) -> None:
    """Adds ``others[j]`` to every node of the Fenwick tree that covers ``position``."""
    while position < len(tree):
        _add(tree, position, others, j, 1.0)
        position |= position + 1


@inlined
def _sum_tree(sums: np.ndarray, i: int, tree: np.ndarray, position: int) -> None:
    """Sets ``sums[i]`` to the total of the Fenwick tree's positions up to ``position``."""
    sums[i, 0] = -np.inf
    while position >= 0:
        _add(sums, i, tree, position, 1.0)
        position = (position & (position + 1)) - 1
