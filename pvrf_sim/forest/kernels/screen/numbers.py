"""Three ways to the rough gains of the cuts on complete numbers."""

import numpy as np

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.covariates import Covariates
from pvrf_sim.forest.kernels.cuts.ordering import column_ranks
from pvrf_sim.forest.kernels.data import Node, Scratch
from pvrf_sim.forest.kernels.machine.lanes import (
    N_LANES,
    Lanes,
    as_singles,
    counting_from,
    gather,
    in_all_lanes,
    in_lane,
    load_lanes,
    running_sums,
    store_lanes,
    where,
)
from pvrf_sim.forest.kernels.machine.scalars import address_of, advance
from pvrf_sim.forest.kernels.machine.sorting import sort_lanes
from pvrf_sim.forest.kernels.screen.leaders import Leaders, no_leaders, with_cuts
from pvrf_sim.forest.kernels.screen.terms import (
    NO_GAIN,
    Rounding,
    add_to_bins,
    rough_gains,
    sum_in_lanes,
    take_bins,
)

_LANES_OF_BYTE = -(np.arange(256)[:, None] >> np.arange(N_LANES) & 1).astype(np.int32).ravel()
_SIGN = -(2**31)


@step
def screen_binaries(
    data: Covariates, block: int, rounding: Rounding, node: Node, scratch: Scratch
) -> Leaders:
    """A block of eight columns with two values, a lane each."""
    bits = advance(data.binary_bits, block * data.n_rows)
    gains = rough_gains(sum_in_lanes(_in_set_lanes, bits, node, scratch.terms), rounding)
    return Leaders(gains, in_all_lanes(NO_GAIN), in_all_lanes(0))


@step
def _in_set_lanes(bits: int, term: int) -> Lanes:
    return load_lanes(address_of(_LANES_OF_BYTE), bits * N_LANES) & term


@step
def screen_by_rank(
    data: Covariates, column: int, rounding: Rounding, node: Node, scratch: Scratch
) -> Leaders:
    """One column, whose cuts are dealt to the lanes. It visits the ranks that the node lacks."""
    add_to_bins(column_ranks(data, column), node, scratch)
    before, leaders, ranks = in_all_lanes(0), no_leaders(), counting_from(0)
    for first in range(0, data.n_ranks[column], N_LANES):
        bins = take_bins(first, scratch)
        sums = running_sums(bins)
        gains = rough_gains(where(bins == 0, 0, before + sums), rounding)
        leaders = with_cuts(leaders, gains, ranks)
        before, ranks = before + in_lane(sums, N_LANES - 1), ranks + N_LANES
    return leaders


@step
def screen_by_sorting(
    data: Covariates, rounding: Rounding, node: Node, scratch: Scratch
) -> Leaders:
    """The columns at ``scratch.lane_starts``, a lane each.

    A key holds a row's rank above its residual, with the sign flipped so that it sorts by rank.
    """
    keys, weights, high_bits = scratch.lane_slots, scratch.singles, 32 - rounding.low_bits
    residual_mask = (1 << high_bits) - 1
    for first in range(0, node.size, N_LANES):
        residuals = load_lanes(scratch.terms, first) >> rounding.low_bits & residual_mask
        store_lanes(scratch.keys, first, residuals + _SIGN)
        n_left = as_singles(counting_from(first + 1))
        product = n_left * (rounding.size - n_left)
        is_allowed = product >= rounding.least_product
        store_lanes(weights, first, where(is_allowed, np.float32(1) / product, NO_GAIN))
    for i in range(node.size):
        ranks = gather(advance(data.ranks, node.rows[i]), scratch.lane_starts, 0)
        store_lanes(keys, i * N_LANES, (ranks << high_bits) + scratch.keys[i])
    sort_lanes(keys, node.size)
    sums, leaders, mean = in_all_lanes(0), no_leaders(), np.int32(rounding.mean_term) - 1
    following = load_lanes(keys, 0)
    for i in range(node.size - 1):
        last, following = following, load_lanes(keys, (i + 1) * N_LANES)
        sums += (last << rounding.low_bits) - mean
        gains = as_singles(sums) * as_singles(sums) * weights[i]
        leaders = with_cuts(leaders, where(last | residual_mask < following, gains, NO_GAIN), last)
    ranks = leaders.cuts + _SIGN >> high_bits & rounding.low_mask
    return Leaders(leaders.best, leaders.second, ranks)
