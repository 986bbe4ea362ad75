"""The best cut of a node on one covariate.

A cut's *gain* is the fall in the sum of squares. The conditional tree's two-sample statistic has
the same maximiser, so both algorithms use these functions.
"""

from pvrf_sim.compilation import step
from pvrf_sim.forest.kernels.data import Node, Scratch
from pvrf_sim.forest.kernels.machine import Pointer, larger

NO_CUT = -1.0
MOST_LEVELS_TO_ENUMERATE = 10
# Scores this close are equal but for rounding, which must not decide between them.
TIE = 1e-11


@step
def cut_gain(left_sum: float, n_left: int, node: Node, scratch: Scratch) -> float:
    weight = scratch.reciprocals[n_left] + scratch.reciprocals[node.size - n_left]
    admissible = min(n_left, node.size - n_left) >= node.min_leaf
    return left_sum * left_sum * weight if admissible else NO_CUT


@step
def first_maximum(scores: Pointer, count: int) -> int:
    """The position of the first largest score, or -1 where all are negative."""
    best = NO_CUT
    for position in range(count):
        best = larger(scores[position], best)
    if best < 0:
        return -1
    position = 0
    while scores[position] < best * (1 - TIE):
        position += 1
    return position


@step
def best_cut(n_groups: int, node: Node, scratch: Scratch) -> tuple[float, int]:
    """The gain, and the last group that goes left, for groups in their own order."""
    total, count = 0.0, 0
    for group in range(n_groups - 1):
        total, count = total + scratch.group_sums[group], count + scratch.group_sizes[group]
        scratch.gains[group] = cut_gain(total, count, node, scratch)
    last = first_maximum(scratch.gains, n_groups - 1)
    return scratch.gains[last] if last >= 0 else NO_CUT, last


@step
def best_subset(n_groups: int, node: Node, scratch: Scratch) -> float:
    """The gain of the best subset of levels, which it marks in ``goes_left``.

    Without a limit on the leaves, that subset is a prefix of the levels in order of their means.
    """
    _order_by_mean(n_groups, scratch)
    unlimited = Node(node.rows, node.size, min(node.size, 1), node.sum_of_squares)
    total, count, best_unlimited = 0.0, 0, NO_CUT
    for position in range(n_groups - 1):
        group = scratch.group_order[position]
        total, count = total + scratch.group_sums[group], count + scratch.group_sizes[group]
        scratch.gains[position] = cut_gain(total, count, node, scratch)
        best_unlimited = larger(cut_gain(total, count, unlimited, scratch), best_unlimited)
    last = first_maximum(scratch.gains, n_groups - 1)
    gain = scratch.gains[last] if last >= 0 else NO_CUT
    if gain < best_unlimited and n_groups <= MOST_LEVELS_TO_ENUMERATE:
        return _best_of_all_subsets(n_groups, node, scratch)
    for position in range(n_groups):
        scratch.goes_left[scratch.group_order[position]] = position <= last
    return gain


@step
def _best_of_all_subsets(n_groups: int, node: Node, scratch: Scratch) -> float:
    best, chosen = NO_CUT, 0
    for subset in range(1, 1 << (n_groups - 1)):
        total, count = 0.0, 0
        for group in range(n_groups - 1):
            member = subset >> group & 1
            total += member * scratch.group_sums[group]
            count += member * scratch.group_sizes[group]
        gain = cut_gain(total, count, node, scratch)
        if gain > best + TIE * abs(best):
            best, chosen = gain, subset
    for group in range(n_groups):
        scratch.goes_left[group] = chosen >> group & 1
    return best


@step
def _order_by_mean(n_groups: int, scratch: Scratch) -> None:
    """A Shell sort, since numba's own sorts allocate."""
    order, means = scratch.group_order, scratch.gains
    for group in range(n_groups):
        order[group], means[group] = group, scratch.group_sums[group] / scratch.group_sizes[group]
    gap = 1
    while gap < n_groups // 9:
        gap = 3 * gap + 1
    while gap > 0:
        for end in range(gap, n_groups):
            group, position = order[end], end
            while position >= gap and means[order[position - gap]] > means[group]:
                order[position] = order[position - gap]
                position -= gap
            order[position] = group
        gap //= 3
