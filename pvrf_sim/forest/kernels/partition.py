"""Hands a node's rows to its two children, and turns the cut into a threshold."""

import math

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.covariates import CATEGORY, DISTINCT, INCOMPLETE, Covariates
from pvrf_sim.forest.kernels.cuts.gains import Cut, cut_between
from pvrf_sim.forest.kernels.cuts.ordering import column_ranks, order_rows, place_rows
from pvrf_sim.forest.kernels.data import PAST_ALL, Node, Scratch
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
from pvrf_sim.forest.kernels.sides import hand_down, mark_levels


@step
def partition(data: Covariates, column: int, cut: Cut, node: Node, scratch: Scratch) -> None:
    """Fills ``node.children`` with the left child's rows, and then the right child's.

    A column without ties has left them there already, in its order.
    """
    kind, ranks, sides = data.kinds[column], column_ranks(data, column), scratch.sides
    if kind == DISTINCT:
        return
    if kind == CATEGORY and data.n_ranks[column] <= 32:  # A bit for each level fits in a lane.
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
        blank = data.n_ranks[column] - 1 if (kind == INCOMPLETE) & cut.blanks_go_left else -1
        for first in range(0, node.size, N_LANES):
            keys = gather(ranks, node.rows, first)
            sides[first >> 3] = as_bits((keys <= cut.below) | (keys == blank))
    hand_down(node.rows, node.size, sides, cut.n_left, node.children)


@step
def partition_after(data: Covariates, column: int, below: int, node: Node, scratch: Scratch) -> Cut:
    """The same for a complete number, from the rank that the cut follows. Returns the whole cut."""
    ranks, above, n_left = column_ranks(data, column), in_all_lanes(PAST_ALL), 0
    for first in range(0, node.size, N_LANES):
        keys = where(counting_from(first) < node.size, gather(ranks, node.rows, first), PAST_ALL)
        scratch.sides[first >> 3] = bits = as_bits(keys <= below)
        above = smaller(where(keys <= below, PAST_ALL, keys), above)
        n_left += count_bits(bits)
    if data.kinds[column] == DISTINCT:
        order_rows(data, column, node, scratch, scratch.slots)
        place_rows(node, scratch.slots)
    else:
        hand_down(node.rows, node.size, scratch.sides, n_left, node.children)
    return cut_between(below, least_of(above), 0.0, n_left, node)


@step
def threshold(data: Covariates, column: int, cut: Cut, midway: bool) -> float:
    """Infinite where the cut parts the blanks from the rest."""
    values = advance(data.ranked_values, data.first_values[column])
    below, above = values[cut.below], values[cut.above]
    middle = below / 2 + above / 2
    # Between adjacent floats the middle can round up, which would send both left.
    is_between = midway & (below <= middle) & (middle < above)
    return choose(is_between | (above == math.inf), middle, below)
