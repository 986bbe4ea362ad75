"""The best subset of an unordered category's levels to send left."""

from pvrf_sim.compilation import step
from pvrf_sim.forest.kernels.cuts import NO_CUT, TIE, Cut, cut_gain, first_reaching, gain_only
from pvrf_sim.forest.kernels.data import Node, Scratch
from pvrf_sim.forest.kernels.grouping import Groups
from pvrf_sim.forest.kernels.machine import Pointer, larger

MOST_LEVELS_TO_ENUMERATE = 10


@step
def best_subset(groups: Groups, node: Node, scratch: Scratch, to_beat: float) -> Cut:
    """Lists its levels in ``node.levels``, if it gains more than ``to_beat``.

    Without a limit on the leaves, it is a prefix of the levels in order of their means.
    """
    _order_by_mean(groups.n, scratch)
    total, count, gain, unlimited = 0.0, 0, NO_CUT, NO_CUT
    for position in range(groups.n - 1):
        group = scratch.group_order[position]
        total, count = total + scratch.group_sums[group], count + scratch.group_sizes[group]
        scratch.gains[position] = cut_gain(total, count, node, scratch)
        gain = larger(scratch.gains[position], gain)
        weight = scratch.reciprocals[count] + scratch.reciprocals[node.size - count]
        unlimited = larger(total * total * weight, unlimited)
    last = first_reaching(scratch.gains, gain) if gain >= 0 else -1
    if last >= 0:
        gain = scratch.gains[last]
    if gain < unlimited and groups.n <= MOST_LEVELS_TO_ENUMERATE:
        gain = _best_of_all_subsets(groups.n, node, scratch)
    else:
        for position in range(groups.n):
            scratch.goes_left[scratch.group_order[position]] = position <= last
    if gain <= to_beat:
        return gain_only(gain)
    return Cut(gain, _list_smaller_side(groups, node, scratch), 0, 0, False)


@step
def mark_levels(levels: Pointer, is_listed: Pointer, mark: int) -> None:
    for position in range(1, levels[0] + 1):
        is_listed[levels[position]] = mark


@step
def _list_smaller_side(groups: Groups, node: Node, scratch: Scratch) -> int:
    """Returns the number of its rows."""
    n_left, n_listed = 0, 0
    for group in range(groups.n):
        n_left += scratch.group_sizes[group] * scratch.goes_left[group]
    for group in range(groups.n):
        node.levels[n_listed + 1] = groups.ranks[group]
        n_listed += scratch.goes_left[group] ^ (2 * n_left > node.size)
    node.levels[0] = n_listed
    return min(n_left, node.size - n_left)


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
