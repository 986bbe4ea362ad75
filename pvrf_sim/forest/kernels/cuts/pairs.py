"""The cuts of a small node, from comparing every pair of its rows. Nothing is ordered."""

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.covariates import BINARY, CATEGORY, DISTINCT, INCOMPLETE, Covariates
from pvrf_sim.forest.kernels.cuts.gains import NO_CUT, Cut, choose_cut, gain_only, record_cuts
from pvrf_sim.forest.kernels.cuts.ordering import column_ranks, fetch_keys, place_rows
from pvrf_sim.forest.kernels.data import MOST_ROWS_TO_PAIR, Cuts, Node, Scratch
from pvrf_sim.forest.kernels.machine.lanes import (
    N_LANES,
    in_all_lanes,
    largest_of,
    load_lanes,
    store_lanes,
    where,
)
from pvrf_sim.forest.kernels.machine.scalars import advance, larger


@step
def suits_pairs(data: Covariates, column: int, node: Node) -> bool:
    kind = data.kinds[column]
    most_rows = N_LANES if kind == BINARY else MOST_ROWS_TO_PAIR
    return (node.size <= most_rows) & (kind != INCOMPLETE) & (kind != CATEGORY)


@step
def gain_by_pairs(data: Covariates, candidate: int, node: Node, scratch: Scratch) -> float:
    """The best gain from a cut after any row's value."""
    cuts, best = _cuts_of(candidate, scratch), in_all_lanes(NO_CUT)
    fetch_keys(column_ranks(data, scratch.candidates[candidate]), node, cuts.keys)
    for first in range(0, node.size, N_LANES):
        keys, sums, n_right = load_lanes(cuts.keys, first), in_all_lanes(0.0), in_all_lanes(0)
        for i in range(node.size):
            is_right = cuts.keys[i] > keys
            sums = where(is_right, sums + scratch.residuals[i], sums)
            n_right = where(is_right, n_right + 1, n_right)
        best = larger(record_cuts(cuts, first, sums, node.size - n_right, node), best)
    return largest_of(best)


@step
def cut_by_pairs(
    data: Covariates, candidate: int, gain: float, node: Node, scratch: Scratch
) -> Cut:
    """The cut whose gain ``gain_by_pairs`` has found."""
    if gain < 0:
        return gain_only(gain)
    cuts = _cuts_of(candidate, scratch)
    if data.kinds[scratch.candidates[candidate]] == DISTINCT:
        for first in range(0, node.size, N_LANES):
            store_lanes(scratch.slots, first, load_lanes(cuts.left_sizes, first) - 1)
        place_rows(node, scratch.slots)
    return choose_cut(cuts, node.size, gain, node)


@step
def _cuts_of(candidate: int, scratch: Scratch) -> Cuts:
    at = candidate * MOST_ROWS_TO_PAIR
    keys, gains = advance(scratch.paired_keys, at), advance(scratch.paired_gains, at)
    return Cuts(keys, gains, advance(scratch.paired_sizes, at))
