"""Rough gains of the cuts on an unordered category, where a child may be of any size."""

from typing import Any

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.covariates import Covariates
from pvrf_sim.forest.kernels.cuts.ordering import column_ranks
from pvrf_sim.forest.kernels.data import LEVELS_A_CANDIDATE, PAST_ALL, Node, Scratch
from pvrf_sim.forest.kernels.machine.lanes import (
    N_LANES,
    Lanes,
    as_bits,
    as_integers,
    as_singles,
    counting_from,
    in_all_lanes,
    load_lanes,
    store_lanes,
    where,
)
from pvrf_sim.forest.kernels.machine.scalars import advance
from pvrf_sim.forest.kernels.screen.leaders import Leaders, no_leaders, with_cuts
from pvrf_sim.forest.kernels.screen.terms import (
    Rounding,
    add_to_bins,
    rough_gains,
    sum_in_lanes,
    take_bins,
)
from pvrf_sim.forest.kernels.sides import ALL_LANES, keep_lanes


@step
def screen_levels(
    data: Covariates, candidate: int, rounding: Rounding, node: Node, scratch: Scratch
) -> Leaders:
    """A cut after each level, in the order of their means. The low bits break ties."""
    at, means, leaders = candidate * LEVELS_A_CANDIDATE, scratch.keys, no_leaders()
    n_levels = _sum_by_level(data, scratch.candidates[candidate], at, rounding, node, scratch)
    scratch.n_levels[candidate], sums = n_levels, advance(scratch.level_sums, at)
    for first in range(0, n_levels, N_LANES):
        own = load_lanes(sums, first)
        sizes = own & rounding.low_mask
        mean = as_integers(as_singles(own) / as_singles(sizes)) & ~rounding.low_mask
        store_lanes(means, first, where(sizes > 0, mean | counting_from(first), PAST_ALL))
    for first in range(0, n_levels, N_LANES):
        own, left = load_lanes(means, first), in_all_lanes(0)
        for other in range(n_levels):
            left += where(means[other] <= own, sums[other], 0)
        store_lanes(scratch.level_lefts, at + first, left)
        leaders = with_cuts(leaders, rough_gains(left, rounding), left)
    return leaders


@step
def _sum_by_level(
    data: Covariates, column: int, at: int, rounding: Rounding, node: Node, scratch: Scratch
) -> int:
    """Returns the number of sums. Of many levels, only those that the node has get one."""
    ranks, n_ranks, n_kept = column_ranks(data, column), data.n_ranks[column], 0
    sums, codes = advance(scratch.level_sums, at), advance(scratch.level_codes, at)
    if n_ranks <= N_LANES:
        store_lanes(sums, 0, sum_in_lanes(_in_own_lane, ranks, node, scratch.terms))
        store_lanes(codes, 0, counting_from(0))
        return n_ranks
    add_to_bins(ranks, node, scratch)
    for first in range(0, n_ranks, N_LANES):
        bins = take_bins(first, scratch)
        is_present = as_bits(bins & rounding.low_mask > 0)
        keep_lanes(counting_from(first), is_present, advance(codes, n_kept))
        n_kept += keep_lanes(bins, is_present, advance(sums, n_kept))
    store_lanes(sums, n_kept, in_all_lanes(0))
    return n_kept


@step
def _in_own_lane(rank: int, term: int) -> Lanes:
    return where(rank == counting_from(0), term, 0)


@step
def list_levels(
    candidate: int, left: int, floor: Any, rounding: Rounding, node: Node, scratch: Scratch
) -> int:
    """Lists the levels on a cut's smaller side, and returns its rows, or 0 if it has a rival.

    No other cut in the order of the means reaches ``floor``. The gain is convex, so no other subset
    at all does, unless moving one level across gives one.
    """
    at, n_left = candidate * LEVELS_A_CANDIDATE, left & rounding.low_mask
    flip, n_listed, rivals = ALL_LANES * (2 * n_left > node.size), 0, 0
    for first in range(at, at + scratch.n_levels[candidate], N_LANES):
        own, codes = load_lanes(scratch.level_sums, first), load_lanes(scratch.level_codes, first)
        is_present = as_bits(own & rounding.low_mask > 0)
        is_left = load_lanes(scratch.level_lefts, first) & rounding.low_mask <= n_left
        moved = rough_gains(where(is_left, left - own, left + own), rounding)
        rivals |= as_bits(moved >= floor) & is_present
        is_listed = (as_bits(is_left) ^ flip) & is_present
        n_listed += keep_lanes(codes, is_listed, advance(node.levels, n_listed + 1))
    node.levels[0] = n_listed
    return 0 if rivals else min(n_left, node.size - n_left)
