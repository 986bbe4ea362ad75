"""Finds a node's best cut on a covariate of any kind."""

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.covariates import (
    BINARY,
    CATEGORY,
    INCOMPLETE,
    Covariates,
)
from pvrf_sim.forest.kernels.cuts.gains import (
    NO_CUT,
    TIE,
    Cut,
    choose_cut,
    cut_between,
    cut_gain,
    cuts_of_groups,
    gain_only,
    record_cuts,
    sweep,
)
from pvrf_sim.forest.kernels.cuts.grouping import RankGroups, group_rows
from pvrf_sim.forest.kernels.cuts.ordering import (
    column_ranks,
    order_rows,
    place_by_slot,
    place_rows,
)
from pvrf_sim.forest.kernels.cuts.subsets import best_subset
from pvrf_sim.forest.kernels.data import Node
from pvrf_sim.forest.kernels.machine.lanes import (
    N_LANES,
    as_bits,
    as_floats,
    counting_from,
    gather,
    in_all_lanes,
    in_lane,
    largest_of,
    load_lanes,
    running_sums,
    sum_of,
    where,
)
from pvrf_sim.forest.kernels.machine.scalars import Pointer, count_bits, larger
from pvrf_sim.forest.kernels.scratch import Scratch


@step
def find_cut(data: Covariates, column: int, node: Node, scratch: Scratch, to_beat: float) -> Cut:
    """A node's best split on one covariate, by the reduction in the sum of squares (the gain).

    If the gain is at most ``to_beat``, the result's other fields may be left at 0.
    """
    kind, n_ranks = data.kinds[column], data.n_ranks[column]
    if kind == BINARY:
        return cut_after(column_ranks(data, column), 0, node, scratch)
    groups = group_rows(column_ranks(data, column), n_ranks, node, scratch)
    if kind == CATEGORY:
        return best_subset(groups, node, scratch, to_beat)
    has_missing = kind == INCOMPLETE and groups.ranks[groups.n - 1] == n_ranks - 1
    n_missing = scratch.group_sizes[groups.n - 1] if has_missing else 0
    return _cut_groups(groups, n_missing, node, scratch, to_beat)


@step
def cut_distinct(
    data: Covariates, column: int, to_beat: float, node: Node, scratch: Scratch
) -> Cut:
    """A node's best split on a covariate without ties.

    If its reduction in the sum of squares is at most ``to_beat``, only that gain is filled in.
    Otherwise the node's rows are also written to ``node.children``, sorted by the covariate.
    """
    order_rows(data, column, node, scratch, scratch.slots)
    place_by_slot(scratch.residuals, scratch.slots, node.size, scratch.group_sums)
    cuts, left_sum, best = cuts_of_groups(scratch), 0.0, in_all_lanes(NO_CUT)
    for first in range(0, node.size, N_LANES):
        sums = left_sum + running_sums(load_lanes(scratch.group_sums, first))
        left_sum = in_lane(sums, N_LANES - 1)
        best = larger(record_cuts(cuts, first, sums, counting_from(first + 1), node), best)
    gain, first, is_best = largest_of(best), -N_LANES, 0
    if gain <= to_beat:
        return gain_only(gain)
    place_rows(node, scratch.slots)
    while not is_best:
        first += N_LANES
        is_best = as_bits(load_lanes(cuts.gains, first) >= gain * (1 - TIE))
    # This counts the bits of is_best up to and including the lowest that is set.
    n_left = first + count_bits(is_best ^ is_best - 1)
    ranks = column_ranks(data, column)
    below, above = ranks[node.children[n_left - 1]], ranks[node.children[n_left]]
    return cut_between(below, above, gain, n_left, node)


@step
def cut_after(ranks: Pointer, below: int, node: Node, scratch: Scratch) -> Cut:
    """The cut that sends left the rows whose rank is at most ``below``, with its exact gain."""
    sums, sizes = in_all_lanes(0.0), in_all_lanes(0)
    for first in range(0, node.size, N_LANES):
        keys = where(counting_from(first) < node.size, gather(ranks, node.rows, first), 0)
        is_right = where(keys > below, in_all_lanes(1), 0)
        sums += as_floats(is_right) * load_lanes(scratch.residuals, first)
        sizes += is_right
    n_left = node.size - sum_of(sizes)
    gain = cut_gain(sum_of(sums), n_left, node, scratch)
    return cut_between(below, below + 1, gain, n_left, node)


@step
def _cut_groups(
    groups: RankGroups, n_missing: int, node: Node, scratch: Scratch, to_beat: float
) -> Cut:
    """The best split between a covariate's distinct values, trying missing values on each side.

    The ``n_missing`` rows with a missing value form the last of ``groups``. The split that
    separates them from all other rows is also tried.
    """
    gain, missing_go_left = sweep(groups.n, 0.0, 0, node, scratch), False
    if n_missing > 0:
        other = sweep(groups.n, scratch.group_sums[groups.n - 1], n_missing, node, scratch)
        missing_go_left = other >= 0 and other * (1 - TIE) > gain
        gain = other if missing_go_left else sweep(groups.n, 0.0, 0, node, scratch)
    if gain <= to_beat:
        return gain_only(gain)
    cut = choose_cut(cuts_of_groups(scratch), groups.n, gain, node)
    cut = cut_between(groups.ranks[cut.below], groups.ranks[cut.above], gain, cut.n_left, node)
    return Cut(gain, cut.n_left, cut.below, cut.above, missing_go_left) if n_missing > 0 else cut
