"""Three approximate split searches for numeric or binary covariates without missing values."""

import numpy as np

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.covariates import Covariates
from pvrf_sim.forest.kernels.cuts.ordering import column_ranks
from pvrf_sim.forest.kernels.data import Node
from pvrf_sim.forest.kernels.machine.lanes import (
    N_LANES,
    Lanes,
    as_singles,
    counting_from,
    gather_row,
    in_all_lanes,
    in_lane,
    load_lanes,
    running_sums,
    store_lanes,
    where,
)
from pvrf_sim.forest.kernels.machine.scalars import address_of, advance
from pvrf_sim.forest.kernels.machine.sorting import sort_lanes
from pvrf_sim.forest.kernels.scratch import Scratch
from pvrf_sim.forest.kernels.screen.best_cuts import BestCuts, no_cuts_yet, with_cuts
from pvrf_sim.forest.kernels.screen.rounding import (
    NO_GAIN,
    Rounding,
    add_to_bins,
    approximate_gains,
    sum_in_lanes,
    take_bins,
)

# A lookup table that expands a byte to eight integer masks: -1 for each set bit, and 0 otherwise.
_LANES_OF_BYTE = -(np.arange(256)[:, None] >> np.arange(N_LANES) & 1).astype(np.int32).ravel()
_SIGN_BIT = -(2**31)


@step
def screen_binaries(
    data: Covariates, block: int, rounding: Rounding, node: Node, scratch: Scratch
) -> BestCuts:
    """The approximate reductions in the sum of squares from splits on eight binary covariates."""
    bits = advance(data.binary_bits, block * data.n_rows)
    gains = approximate_gains(sum_in_lanes(_in_set_lanes, bits, node, scratch.packed), rounding)
    return BestCuts(gains, in_all_lanes(NO_GAIN), in_all_lanes(0))


@step
def _in_set_lanes(bits: int, packed: int) -> Lanes:
    return load_lanes(address_of(_LANES_OF_BYTE), bits * N_LANES) & packed


@step
def screen_by_rank(
    data: Covariates, column: int, rounding: Rounding, node: Node, scratch: Scratch
) -> BestCuts:
    """The best approximate cuts of one covariate, from a histogram of the residuals by rank.

    It visits every rank of the column, even those that the node lacks, so it suits large nodes.
    """
    add_to_bins(column_ranks(data, column), node, scratch)
    before, best_cuts, ranks = in_all_lanes(0), no_cuts_yet(), counting_from(0)
    for first in range(0, data.n_ranks[column], N_LANES):
        bins = take_bins(first, scratch)
        sums = running_sums(bins)
        gains = approximate_gains(where(bins == 0, 0, before + sums), rounding)
        best_cuts = with_cuts(best_cuts, gains, ranks)
        before, ranks = before + in_lane(sums, N_LANES - 1), ranks + N_LANES
    return best_cuts


@step
def screen_by_sorting(
    data: Covariates, rounding: Rounding, node: Node, scratch: Scratch
) -> BestCuts:
    """The best approximate cuts of the eight covariates at ``scratch.lane_starts``, by sorting.

    Each covariate has a vector lane. A sort key has the row's rank in its high bits and its rounded
    residual in its low bits. Its sign bit is flipped, so that signed comparison orders the ranks.
    """
    keys, weights, high_bits = scratch.lane_keys, scratch.singles, 32 - rounding.low_bits
    residual_mask = (1 << high_bits) - 1
    for first in range(0, node.size, N_LANES):
        residuals = load_lanes(scratch.packed, first) >> rounding.low_bits & residual_mask
        store_lanes(scratch.keys, first, residuals + _SIGN_BIT)
        n_left = as_singles(counting_from(first + 1))
        product = n_left * (rounding.size - n_left)
        is_allowed = product >= rounding.least_product
        store_lanes(weights, first, where(is_allowed, np.float32(1) / product, NO_GAIN))
    starts = load_lanes(scratch.lane_starts, 0)
    for i in range(node.size):
        ranks = gather_row(data.ranks, starts, node.rows[i])
        store_lanes(keys, i * N_LANES, (ranks << high_bits) + scratch.keys[i])
    sort_lanes(keys, node.size)
    sums, best_cuts, mean = in_all_lanes(0), no_cuts_yet(), np.int32(rounding.mean_packed) - 1
    following = load_lanes(keys, 0)
    for i in range(node.size - 1):
        last, following = following, load_lanes(keys, (i + 1) * N_LANES)
        sums += (last << rounding.low_bits) - mean
        gains = as_singles(sums) * as_singles(sums) * weights[i]
        best_cuts = with_cuts(
            best_cuts, where(last | residual_mask < following, gains, NO_GAIN), last
        )
    ranks = best_cuts.cuts + _SIGN_BIT >> high_bits & rounding.low_mask
    return BestCuts(best_cuts.best, best_cuts.second, ranks)
