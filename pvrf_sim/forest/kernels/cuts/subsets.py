"""Finds the best subset of an unordered category's levels to send to the left child."""

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.cuts.gains import (
    NO_CUT,
    TIE,
    Cut,
    choose_cut,
    cut_gain,
    cuts_of_groups,
    gain_only,
    record_cuts,
)
from pvrf_sim.forest.kernels.cuts.grouping import RankGroups, without_empty
from pvrf_sim.forest.kernels.data import Node
from pvrf_sim.forest.kernels.machine.lanes import (
    N_LANES,
    as_floats,
    counting_from,
    in_all_lanes,
    largest_of,
    load_lanes,
    store_lanes,
    where,
)
from pvrf_sim.forest.kernels.machine.scalars import Pointer, larger
from pvrf_sim.forest.kernels.scratch import Scratch

_MOST_LEVELS_TO_ENUMERATE = 10
# Up to this many levels of a categorical covariate are ranked by comparing all pairs of their mean
# responses. With more levels, a Shell sort is used.
_MOST_LEVELS_TO_COMPARE = 64
# With a minimum leaf size, levels are ranked by pairwise comparison only up to this number. Beyond
# it, the Shell sort breaks ties between means differently, and is kept so that a seed gives the
# same trees as in earlier releases.
_MOST_WITH_MIN_LEAF = 17


@step
def best_subset(groups: RankGroups, node: Node, scratch: Scratch, to_beat: float) -> Cut:
    """A node's best split on an unordered categorical covariate.

    Without a minimum leaf size, the best split is a threshold on the levels' mean responses. If the
    minimum rules that split out and the levels are few, every subset is tried. If the gain exceeds
    ``to_beat``, the left child's levels are written to ``node.levels``.
    """
    if groups.n > N_LANES or node.min_leaf > 1:
        groups = without_empty(groups, scratch)
    _sum_up_to_each_mean(groups.n, node, scratch)
    best = in_all_lanes(NO_CUT)
    for first in range(0, groups.n, N_LANES):
        sums, sizes = load_lanes(scratch.left_sums, first), load_lanes(scratch.left_sizes, first)
        sizes = where(counting_from(first) < groups.n, sizes, 0)
        best = larger(record_cuts(cuts_of_groups(scratch), first, sums, sizes, node), best)
    gain = largest_of(best)
    if groups.n <= _MOST_LEVELS_TO_ENUMERATE and _limit_binds(gain, groups.n, node, scratch):
        gain = _best_of_all_subsets(groups.n, node, scratch)
    elif gain > to_beat:
        n_left = choose_cut(cuts_of_groups(scratch), groups.n, gain, node).n_left
        for group in range(groups.n):
            scratch.goes_left[group] = scratch.left_sizes[group] <= n_left
    if gain <= to_beat:
        return gain_only(gain)
    return Cut(gain, _list_smaller_side(groups, node, scratch), 0, 0, False)


@step
def _limit_binds(gain: float, n_groups: int, node: Node, scratch: Scratch) -> bool:
    """Whether the minimum leaf size excludes a split with a larger gain than ``gain``."""
    unlimited = NO_CUT
    for group in range(n_groups if node.min_leaf > 1 else 0):
        total, count = scratch.left_sums[group], scratch.left_sizes[group]
        weight = scratch.reciprocals[count] + scratch.reciprocals[node.size - count]
        unlimited = larger(total * total * weight if count < node.size else NO_CUT, unlimited)
    return unlimited >= 0 and gain < unlimited * (1 - TIE)


@step
def _list_smaller_side(groups: RankGroups, node: Node, scratch: Scratch) -> int:
    """Stores a categorical split, with the smaller of the node's two children as the left one.

    Writes to ``node.levels`` the number of the covariate's levels that go to that child, followed
    by their codes. Returns the number of rows in that child.
    """
    n_left, n_listed = 0, 0
    for group in range(groups.n):
        n_left += scratch.group_sizes[group] * scratch.goes_left[group]
    for group in range(groups.n):
        node.levels[n_listed + 1] = groups.ranks[group]
        is_listed = scratch.goes_left[group] ^ (2 * n_left > node.size)
        n_listed += is_listed & (scratch.group_sizes[group] > 0)
    node.levels[0] = n_listed
    return min(n_left, node.size - n_left)


@step
def _best_of_all_subsets(n_groups: int, node: Node, scratch: Scratch) -> float:
    """Tries every subset of levels as the left child, and returns the largest gain.

    The levels of the best subset are marked in ``scratch.goes_left``.
    """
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
def _sum_up_to_each_mean(n_groups: int, node: Node, scratch: Scratch) -> None:
    """Cumulates the levels' row counts and residual sums in the order of their mean responses.

    The results are written to ``scratch.left_sizes`` and ``scratch.left_sums``, and are 0 for an
    empty level.
    """
    sums, sizes, means = scratch.group_sums, scratch.group_sizes, scratch.group_means
    for first in range(0, n_groups, N_LANES):
        store_lanes(means, first, load_lanes(sums, first) / as_floats(load_lanes(sizes, first)))
    if n_groups > (_MOST_WITH_MIN_LEAF if node.min_leaf > 1 else _MOST_LEVELS_TO_COMPARE):
        _shell_sort(means, n_groups, scratch.group_order)
        total, count = 0.0, 0
        for position in range(n_groups):
            group = scratch.group_order[position]
            total, count = total + sums[group], count + sizes[group]
            scratch.left_sums[group], scratch.left_sizes[group] = total, count
        return
    for first in range(0, n_groups, N_LANES):
        own, groups = load_lanes(means, first), counting_from(first)
        totals, counts = in_all_lanes(0.0), in_all_lanes(0)
        for other in range(n_groups):
            is_left = (means[other] < own) | (means[other] == own) & (other <= groups)
            totals = where(is_left, totals + sums[other], totals)
            counts = where(is_left, counts + sizes[other], counts)
        store_lanes(scratch.left_sums, first, totals)
        store_lanes(scratch.left_sizes, first, counts)


@step
def _shell_sort(means: Pointer, n_groups: int, order: Pointer) -> None:
    """Writes to ``order`` the indices that sort ``means``. numba's sorts would allocate memory."""
    for group in range(n_groups):
        order[group] = group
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
