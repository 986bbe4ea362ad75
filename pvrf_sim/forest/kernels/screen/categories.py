"""The approximate split search on an unordered covariate, without a minimum leaf size."""

from typing import Any

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.covariates import Covariates
from pvrf_sim.forest.kernels.cuts.ordering import column_ranks
from pvrf_sim.forest.kernels.data import LARGEST_KEY, Node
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
from pvrf_sim.forest.kernels.scratch import LEVELS_PER_CANDIDATE, Scratch
from pvrf_sim.forest.kernels.screen.best_cuts import BestCuts, no_cuts_yet, with_cuts
from pvrf_sim.forest.kernels.screen.rounding import (
    Rounding,
    add_to_bins,
    approximate_gains,
    sum_in_lanes,
    take_bins,
)
from pvrf_sim.forest.kernels.sides import ALL_LANES, keep_lanes


@step
def screen_levels(
    data: Covariates, candidate: int, rounding: Rounding, node: Node, scratch: Scratch
) -> BestCuts:
    """The best approximate splits of a categorical covariate, ordering levels by mean response.

    Ties between rounded means are broken by the level's index, which is stored in the low bits of
    its sort key.
    """
    at, means, best_cuts = candidate * LEVELS_PER_CANDIDATE, scratch.keys, no_cuts_yet()
    n_levels = _sum_by_level(data, scratch.candidates[candidate], at, rounding, node, scratch)
    scratch.n_levels[candidate], sums = n_levels, advance(scratch.level_sums, at)
    for first in range(0, n_levels, N_LANES):
        own = load_lanes(sums, first)
        sizes = own & rounding.low_mask
        mean = as_integers(as_singles(own) / as_singles(sizes)) & ~rounding.low_mask
        store_lanes(means, first, where(sizes > 0, mean | counting_from(first), LARGEST_KEY))
    for first in range(0, n_levels, N_LANES):
        own, left = load_lanes(means, first), in_all_lanes(0)
        for other in range(n_levels):
            left += where(means[other] <= own, sums[other], 0)
        store_lanes(scratch.level_lefts, at + first, left)
        best_cuts = with_cuts(best_cuts, approximate_gains(left, rounding), left)
    return best_cuts


@step
def _sum_by_level(
    data: Covariates, column: int, at: int, rounding: Rounding, node: Node, scratch: Scratch
) -> int:
    """Sums the packed residuals by level into ``scratch.level_sums``. Returns the number of sums.

    In a category of over eight levels, the levels that the node lacks are left out.
    """
    ranks, n_ranks, n_kept = column_ranks(data, column), data.n_ranks[column], 0
    sums, codes = advance(scratch.level_sums, at), advance(scratch.level_codes, at)
    if n_ranks <= N_LANES:
        store_lanes(sums, 0, sum_in_lanes(_in_own_lane, ranks, node, scratch.packed))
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
def _in_own_lane(rank: int, packed: int) -> Lanes:
    return where(rank == counting_from(0), packed, 0)


@step
def list_levels(
    candidate: int, left: int, floor: Any, rounding: Rounding, node: Node, scratch: Scratch
) -> int:
    """Stores the best approximate split on a categorical covariate, if it is surely the best.

    Writes the smaller child's levels to ``node.levels`` and returns that child's size, or returns 0
    if another subset of levels might be better. Among the thresholds on the levels' means, only the
    split ``left`` has a gain that reaches ``floor``. The gain is convex, so another subset can
    reach ``floor`` only if moving a single level to the other child does, which is checked here.
    """
    at, n_left = candidate * LEVELS_PER_CANDIDATE, left & rounding.low_mask
    flip, n_listed, rivals = ALL_LANES * (2 * n_left > node.size), 0, 0
    for first in range(at, at + scratch.n_levels[candidate], N_LANES):
        own, codes = load_lanes(scratch.level_sums, first), load_lanes(scratch.level_codes, first)
        is_present = as_bits(own & rounding.low_mask > 0)
        is_left = load_lanes(scratch.level_lefts, first) & rounding.low_mask <= n_left
        moved = approximate_gains(where(is_left, left - own, left + own), rounding)
        rivals |= as_bits(moved >= floor) & is_present
        is_listed = (as_bits(is_left) ^ flip) & is_present
        n_listed += keep_lanes(codes, is_listed, advance(node.levels, n_listed + 1))
    node.levels[0] = n_listed
    return 0 if rivals else min(n_left, node.size - n_left)
