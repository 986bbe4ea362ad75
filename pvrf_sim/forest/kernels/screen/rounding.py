"""Rounds a node's residuals to 32-bit integers, and approximates gains from their sums.

A *packed* residual has the scaled residual, rounded down, in its high bits, and 1 in its low bits.
So one integer addition gives both the sum and the size of a cut's left child.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.cuts.gains import NO_CUT
from pvrf_sim.forest.kernels.data import Node
from pvrf_sim.forest.kernels.machine.lanes import (
    N_LANES,
    Lanes,
    as_integers,
    as_singles,
    counting_from,
    in_all_lanes,
    load_lanes,
    store_lanes,
    sum_of,
    where,
)
from pvrf_sim.forest.kernels.machine.scalars import Pointer, choose, larger
from pvrf_sim.forest.kernels.residuals import less_first_response
from pvrf_sim.forest.kernels.scratch import Scratch

NO_GAIN = np.float32(NO_CUT)
# A node's rounding errors must add up to less than this, or its 32-bit sums could overflow.
MOST_ERROR = 2**24
_SCALE = np.float32(0.99 * 2**32)
# If a node's size times its sum of squares is below this, single precision underflows.
_LEAST_SPREAD = np.float32(1e-30)


class Rounding(NamedTuple):
    """How a node's residuals were rounded and packed into integers, and the resulting error."""

    # The number of low bits of each packed integer that count rows. The others hold the residual.
    low_bits: int
    low_mask: int
    size: Any
    mean_packed: Any
    least_product: Any  # The smallest admissible product of the two children's sizes.
    # The width of an interval that contains the rounding error of every residual.
    error: Any


@step
def round_residuals(low_bits: int, response: Pointer, node: Node, scratch: Scratch) -> Rounding:
    """Rounds the node's residuals to integers in ``scratch.packed``, scaled to avoid overflow.

    The scale follows from the bound that no sum of residuals exceeds half the square root of n
    times their sum of squares.
    """
    sums = squares = in_all_lanes(np.float32(0))
    for first in range(0, node.size, N_LANES):
        values = less_first_response(response, node, first, np.float32(0))
        sums, squares = sums + values, squares + values * values
        store_lanes(scratch.singles, first, values)
    size, share = np.float32(node.size), np.float32(scratch.reciprocals[node.size])
    mean, spread = sum_of(sums) * share, size * sum_of(squares)
    scale = _SCALE / math.sqrt(larger(spread, _LEAST_SPREAD))
    total, low_mask = in_all_lanes(0), (1 << low_bits) - 1
    for first in range(0, node.size, N_LANES):
        scaled = as_integers((load_lanes(scratch.singles, first) - mean) * scale)
        packed = where(counting_from(first) < node.size, scaled & ~low_mask | 1, 0)
        store_lanes(scratch.packed, first, packed)
        total += packed
    # The bound on the rounding error has four terms, in this order: the low bits that were cleared;
    # four roundings to single precision, at most 2048 / sqrt(size) in all; the rounding of the
    # residuals' mean; and the rounding of the responses, which matters if they lie far from 0.
    error = low_mask + (256 + 4096 * share) + 64 + scale * abs(response[node.rows[0]]) / 2**23
    error = np.float32(choose(spread > _LEAST_SPREAD, error, math.inf))
    least_product = np.float32(node.min_leaf * (node.size - node.min_leaf))
    mean_packed = np.float32(sum_of(total)) * share
    return Rounding(low_bits, low_mask, size, mean_packed, least_product, error)


@step
def approximate_gains(sums: Lanes, rounding: Rounding) -> Lanes:
    """Eight splits' approximate reductions in the sum of squares, up to a common factor.

    ``sums`` holds the sum of each left child's packed residuals. The square root of each result is
    within half of ``rounding.error`` of the exact value.
    """
    n_left = as_singles(sums & rounding.low_mask)
    left_sums = as_singles(sums) - n_left * rounding.mean_packed
    product = n_left * (rounding.size - n_left)
    return where(product >= rounding.least_product, left_sums * left_sums / product, NO_GAIN)


@step
def add_to_bins(ranks: Pointer, node: Node, scratch: Scratch) -> None:
    """Adds the node's rounded residuals to the histogram ``scratch.bins``, by covariate rank.

    The caller must empty the histogram afterwards with ``take_bins``.
    """
    rows, packed, bins = node.rows, scratch.packed, scratch.bins
    for i in range(0, node.size, 4):
        a, b, c, d = ranks[rows[i]], ranks[rows[i + 1]], ranks[rows[i + 2]], ranks[rows[i + 3]]
        bins[a] += packed[i]
        bins[b] += packed[i + 1]
        bins[c] += packed[i + 2]
        bins[d] += packed[i + 3]


@step
def take_bins(first: int, scratch: Scratch) -> Lanes:
    """Returns eight of ``scratch.bins``, from index ``first``, and resets them to 0."""
    bins = load_lanes(scratch.bins, first)
    store_lanes(scratch.bins, first, in_all_lanes(0))
    return bins


@step
def sum_in_lanes(counts_in: Any, column: Pointer, node: Node, packed: Pointer) -> Lanes:
    """Sums a node's rounded residuals into eight totals, according to each row's covariate value.

    ``counts_in(value, residual)`` returns a vector of eight integers, with the residual for each
    total that the row belongs to, and 0 for the others.
    """
    rows, sums = node.rows, in_all_lanes(0)
    for i in range(0, node.size, 4):
        a, b, c, d = column[rows[i]], column[rows[i + 1]], column[rows[i + 2]], column[rows[i + 3]]
        sums += counts_in(a, packed[i]) + counts_in(b, packed[i + 1])
        sums += counts_in(c, packed[i + 2]) + counts_in(d, packed[i + 3])
    return sums
