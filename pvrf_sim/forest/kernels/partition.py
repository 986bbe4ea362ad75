"""Divides a node's rows between its two children, and converts the cut to a threshold."""

import math

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.covariates import CATEGORY, DISTINCT, INCOMPLETE, Covariates
from pvrf_sim.forest.kernels.cuts.gains import Cut, cut_between
from pvrf_sim.forest.kernels.cuts.ordering import column_ranks
from pvrf_sim.forest.kernels.data import LARGEST_KEY, Node
from pvrf_sim.forest.kernels.machine.lanes import (
    N_LANES,
    as_bits,
    counting_from,
    gather,
    in_all_lanes,
    least_of,
    store_lanes,
    where,
)
from pvrf_sim.forest.kernels.machine.scalars import advance, choose, count_bits, smaller
from pvrf_sim.forest.kernels.scratch import Scratch
from pvrf_sim.forest.kernels.sides import mark_levels, move_to_children


@step
def partition(data: Covariates, column: int, cut: Cut, node: Node, scratch: Scratch) -> None:
    """Fills ``node.children`` with the left child's rows, followed by the right child's.

    For a covariate without ties, the exact split search has already done so.
    """
    kind, ranks, sides = data.kinds[column], column_ranks(data, column), scratch.sides
    if kind == DISTINCT:
        return
    if kind == CATEGORY and data.n_ranks[column] <= 32:
        # The set of levels that go left fits in the bits of one 32-bit integer.
        listed = 0
        for position in range(1, node.levels[0] + 1):
            listed |= 1 << node.levels[position]
        for first in range(0, node.size, N_LANES):
            sides[first >> 3] = as_bits(listed >> gather(ranks, node.rows, first) & 1 == 1)
    elif kind == CATEGORY:
        mark_levels(node.levels, scratch.is_listed, 1)
        for first in range(0, node.size, N_LANES):
            store_lanes(scratch.keys, 0, gather(ranks, node.rows, first))
            sides[first >> 3] = as_bits(gather(scratch.is_listed, scratch.keys, 0) == 1)
        mark_levels(node.levels, scratch.is_listed, 0)
    else:
        missing = data.n_ranks[column] - 1 if (kind == INCOMPLETE) & cut.missing_go_left else -1
        for first in range(0, node.size, N_LANES):
            keys = gather(ranks, node.rows, first)
            sides[first >> 3] = as_bits((keys <= cut.below) | (keys == missing))
    move_to_children(node.rows, node.size, sides, cut.n_left, node.children)


@step
def partition_after(data: Covariates, column: int, below: int, node: Node, scratch: Scratch) -> Cut:
    """Splits a node on a complete covariate, sending left the rows with rank at most ``below``.

    It fills ``node.children``, and returns the ``Cut`` with the left child's size and the smallest
    rank in the right child.
    """
    ranks, above, n_left = column_ranks(data, column), in_all_lanes(LARGEST_KEY), 0
    for first in range(0, node.size, N_LANES):
        keys = where(counting_from(first) < node.size, gather(ranks, node.rows, first), LARGEST_KEY)
        scratch.sides[first >> 3] = bits = as_bits(keys <= below)
        above = smaller(where(keys <= below, LARGEST_KEY, keys), above)
        n_left += count_bits(bits)
    move_to_children(node.rows, node.size, scratch.sides, n_left, node.children)
    return cut_between(below, least_of(above), 0.0, n_left, node)


@step
def threshold(data: Covariates, column: int, cut: Cut, midway: bool) -> float:
    """A split's threshold: the left child's largest value, or the midpoint to the next value.

    The midpoint is used if ``midway``. The threshold is infinite for the split that separates the
    missing values from all others.
    """
    values = advance(data.ranked_values, data.value_starts[column])
    below, above = values[cut.below], values[cut.above]
    middle = below / 2 + above / 2
    # The midpoint of two adjacent floats can round up to the larger, which would then go left too.
    is_between = midway & (below <= middle) & (middle < above)
    return choose(is_between | (above == math.inf), middle, below)
