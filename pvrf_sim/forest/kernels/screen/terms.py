"""Residuals as 32-bit integers, and the rough gains that their sums give.

A row's *term* holds its residual, rounded down, in the high bits, and 1 in the low bits. So one
addition gives both the sum and the size of a cut's left side, in twice the lanes of a double.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.cuts.gains import NO_CUT
from pvrf_sim.forest.kernels.data import Node, Scratch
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
from pvrf_sim.forest.kernels.residuals import from_first

NO_GAIN = np.float32(NO_CUT)
# A node's rounding errors must add up to less than this, which the scale leaves room for.
MOST_ERROR = 2**24
_SCALE = np.float32(0.99 * 2**32)
_LEAST_SPREAD = np.float32(1e-30)  # below which squares underflow


class Rounding(NamedTuple):
    """How a node's terms were made. The numbers after ``low_mask`` are in single precision."""

    low_bits: int
    low_mask: int
    size: Any
    mean_term: Any
    least_product: Any  # of the children's sizes
    error: Any  # the width of an interval that holds the error of every term


@step
def round_residuals(low_bits: int, response: Pointer, node: Node, scratch: Scratch) -> Rounding:
    """Fills the terms, with 0 past the last. No sum of residuals exceeds half the spread's root."""
    sums = squares = in_all_lanes(np.float32(0))
    for first in range(0, node.size, N_LANES):
        values = from_first(response, node, first, np.float32(0))
        sums, squares = sums + values, squares + values * values
        store_lanes(scratch.singles, first, values)
    size, share = np.float32(node.size), np.float32(scratch.reciprocals[node.size])
    mean, spread = sum_of(sums) * share, size * sum_of(squares)
    scale = _SCALE / math.sqrt(larger(spread, _LEAST_SPREAD))
    total, low_mask = in_all_lanes(0), (1 << low_bits) - 1
    for first in range(0, node.size, N_LANES):
        scaled = as_integers((load_lanes(scratch.singles, first) - mean) * scale)
        terms = where(counting_from(first) < node.size, scaled & ~low_mask | 1, 0)
        store_lanes(scratch.terms, first, terms)
        total += terms
    # The low bits; four roundings to single precision, 2048 / sqrt(size) in all; the mean term's
    # rounding; and that of the responses, where they lie far from 0.
    error = low_mask + (256 + 4096 * share) + 64 + scale * abs(response[node.rows[0]]) / 2**23
    error = np.float32(choose(spread > _LEAST_SPREAD, error, math.inf))
    least_product = np.float32(node.min_leaf * (node.size - node.min_leaf))
    mean_term = np.float32(sum_of(total)) * share
    return Rounding(low_bits, low_mask, size, mean_term, least_product, error)


@step
def rough_gains(sums: Lanes, rounding: Rounding) -> Lanes:
    """The gains of cuts with these left sides. Their roots are off by half ``error`` at most."""
    n_left = as_singles(sums & rounding.low_mask)
    left_sums = as_singles(sums) - n_left * rounding.mean_term
    product = n_left * (rounding.size - n_left)
    return where(product >= rounding.least_product, left_sums * left_sums / product, NO_GAIN)


@step
def add_to_bins(ranks: Pointer, node: Node, scratch: Scratch) -> None:
    """Sums the terms by rank. Whoever reads the bins must empty them."""
    rows, terms, bins = node.rows, scratch.terms, scratch.bins
    for i in range(0, node.size, 4):
        a, b, c, d = ranks[rows[i]], ranks[rows[i + 1]], ranks[rows[i + 2]], ranks[rows[i + 3]]
        bins[a] += terms[i]
        bins[b] += terms[i + 1]
        bins[c] += terms[i + 2]
        bins[d] += terms[i + 3]


@step
def take_bins(first: int, scratch: Scratch) -> Lanes:
    bins = load_lanes(scratch.bins, first)
    store_lanes(scratch.bins, first, in_all_lanes(0))
    return bins


@step
def sum_in_lanes(counts_in: Any, column: Pointer, node: Node, terms: Pointer) -> Lanes:
    """``counts_in(value, term)`` gives a row's term in the lanes that its value belongs to."""
    rows, sums = node.rows, in_all_lanes(0)
    for i in range(0, node.size, 4):
        a, b, c, d = column[rows[i]], column[rows[i + 1]], column[rows[i + 2]], column[rows[i + 3]]
        sums += counts_in(a, terms[i]) + counts_in(b, terms[i + 1])
        sums += counts_in(c, terms[i + 2]) + counts_in(d, terms[i + 3])
    return sums
