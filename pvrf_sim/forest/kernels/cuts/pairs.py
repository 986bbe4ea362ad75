"""Finds a small node's best numeric split by comparing all pairs of rows, without sorting."""

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.covariates import BINARY, CATEGORY, DISTINCT, INCOMPLETE, Covariates
from pvrf_sim.forest.kernels.cuts.gains import NO_CUT, Cut, Cuts, choose_cut, gain_only, record_cuts
from pvrf_sim.forest.kernels.cuts.ordering import column_ranks, fetch_keys, place_rows
from pvrf_sim.forest.kernels.data import Node
from pvrf_sim.forest.kernels.machine.lanes import (
    N_LANES,
    in_all_lanes,
    largest_of,
    load_lanes,
    store_lanes,
    where,
)
from pvrf_sim.forest.kernels.machine.scalars import larger
from pvrf_sim.forest.kernels.scratch import Scratch

_MOST_ROWS_TO_PAIR = 3 * N_LANES


@step
def suits_pairs(data: Covariates, column: int, node: Node) -> bool:
    kind = data.kinds[column]
    most_rows = N_LANES if kind == BINARY else _MOST_ROWS_TO_PAIR
    return (node.size <= most_rows) & (kind != INCOMPLETE) & (kind != CATEGORY)


@step
def cut_by_pairs(
    data: Covariates, column: int, to_beat: float, node: Node, scratch: Scratch
) -> Cut:
    """A small node's best split on a numeric covariate, found by comparing all pairs of rows.

    If its reduction in the sum of squares is at most ``to_beat``, only that gain is filled in.
    """
    cuts, best = Cuts(scratch.keys, scratch.gains, scratch.left_sizes), in_all_lanes(NO_CUT)
    fetch_keys(column_ranks(data, column), node, cuts.keys)
    for first in range(0, node.size, N_LANES):
        keys, sums, n_right = load_lanes(cuts.keys, first), in_all_lanes(0.0), in_all_lanes(0)
        for i in range(node.size):
            is_right = cuts.keys[i] > keys
            sums = where(is_right, sums + scratch.residuals[i], sums)
            n_right = where(is_right, n_right + 1, n_right)
        best = larger(record_cuts(cuts, first, sums, node.size - n_right, node), best)
    gain = largest_of(best)
    if gain <= to_beat:
        return gain_only(gain)
    if data.kinds[column] == DISTINCT:
        for first in range(0, node.size, N_LANES):
            store_lanes(scratch.slots, first, load_lanes(cuts.left_sizes, first) - 1)
        place_rows(node, scratch.slots)
    return choose_cut(cuts, node.size, gain, node)
