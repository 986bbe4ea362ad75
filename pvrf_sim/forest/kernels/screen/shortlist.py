"""Lists the splits whose approximate gains are within rounding error of the best, and picks one.

For a numeric covariate without missing values, only the ``below`` field of the ``Cut`` is set here.
``partition_after`` fills in the others.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.covariates import CATEGORY, Covariates
from pvrf_sim.forest.kernels.cuts.gains import NO_CUT, TIE, Cut, gain_only
from pvrf_sim.forest.kernels.cuts.ordering import column_ranks
from pvrf_sim.forest.kernels.cuts.search import cut_after, find_cut
from pvrf_sim.forest.kernels.data import Node
from pvrf_sim.forest.kernels.machine.lanes import (
    N_LANES,
    as_bits,
    counting_from,
    in_all_lanes,
    largest_of,
    load_lanes,
)
from pvrf_sim.forest.kernels.machine.scalars import advance, choose, larger
from pvrf_sim.forest.kernels.scratch import Scratch
from pvrf_sim.forest.kernels.screen.categories import list_levels
from pvrf_sim.forest.kernels.screen.rounding import Rounding
from pvrf_sim.forest.kernels.sides import keep_lanes
from pvrf_sim.forest.kernels.trees import LEAF

# Returned in place of a column index when the node's best split is not yet known.
UNDECIDED = LEAF - 1
# If the best split explains less than this share of the node's sum of squares, rounding error may
# change the splits' order even in double precision. All candidate covariates are then searched
# again exactly.
_LEAST_GAIN = 1e-8


class Shortlist(NamedTuple):
    """The splits that could be a node's best, since their approximate gain reaches ``floor``.

    ``size`` counts them, and ``scratch.shortlist`` holds their indices. ``is_one_cut`` is true if
    only one split is in contention.
    """

    size: int
    floor: Any
    is_one_cut: bool


@step
def make_shortlist(
    data: Covariates, n_recorded: int, rounding: Rounding, scratch: Scratch
) -> Shortlist:
    """Lists the recorded cuts whose approximate gain is within the error bound of the largest."""
    top = in_all_lanes(np.float32(0))
    for first in range(0, n_recorded, N_LANES):
        top = larger(load_lanes(scratch.best_gains, first), top)
    # A category's levels are sorted by rounded means, which adds to the error of its gains.
    margin = np.float32(3 if data.any_category else 1) * rounding.error
    root = larger(math.sqrt(largest_of(top)) * np.float32(1 - 1e-5) - margin, np.float32(0))
    floor, size, rivals = root * root, 0, 0
    for first in range(0, n_recorded, N_LANES):
        has_two = as_bits(load_lanes(scratch.second_gains, first) >= floor)
        is_listed = as_bits(load_lanes(scratch.best_gains, first) >= floor) | has_two
        size += keep_lanes(counting_from(first), is_listed, advance(scratch.shortlist, size))
        rivals |= has_two
    return Shortlist(size, floor, (size == 1) & (rivals == 0) & (root > 0))


@step
def certain_cut(
    data: Covariates, shortlist: Shortlist, rounding: Rounding, node: Node, scratch: Scratch
) -> tuple[Any, Cut]:
    """The best column and split, if the approximate search left only one split in contention.

    Otherwise the column is UNDECIDED, or LEAF if no candidate covariate has an admissible split.
    """
    if not shortlist.is_one_cut:
        return UNDECIDED if shortlist.size else LEAF, gain_only(NO_CUT)
    lane = scratch.shortlist[0]
    candidate, cut = scratch.owners[lane] - 1, np.int64(scratch.best_cuts[lane])
    column = scratch.candidates[candidate]
    if data.kinds[column] != CATEGORY:
        return column, Cut(0.0, 0, cut, 0, False)
    n_left = list_levels(candidate, cut, shortlist.floor, rounding, node, scratch)
    return column if n_left else UNDECIDED, Cut(0.0, n_left, 0, 0, False)


@step
def best_exactly(
    data: Covariates, shortlist: Shortlist, node: Node, scratch: Scratch
) -> tuple[Any, Cut]:
    """The best column and split among those that the approximate search could not tell apart.

    Their gains are computed exactly. At a tie, the covariate that was drawn first wins, with its
    leftmost split. The column is UNDECIDED if the best gain is near 0.
    """
    leader, leading_place, best, searched = LEAF, 0, gain_only(NO_CUT), 0
    for position in range(shortlist.size):
        lane = scratch.shortlist[position]
        owner, below = scratch.owners[lane], scratch.best_cuts[lane]
        if owner == searched:
            continue
        column = scratch.candidates[owner - 1]
        has_more = (scratch.second_gains[lane] >= shortlist.floor) | (
            data.kinds[column] == CATEGORY
        )
        place = (owner << 32) + choose(has_more, -1, below)
        margin = choose(place < leading_place, -TIE, TIE)
        to_beat = best.gain * (1 + margin) if leader != LEAF else NO_CUT
        if has_more:
            cut, searched = find_cut(data, column, node, scratch, to_beat), owner
        else:
            cut = cut_after(column_ranks(data, column), below, node, scratch)
        if cut.gain > to_beat:
            leader, leading_place, best = column, place, cut
    return UNDECIDED if 0 <= best.gain < _LEAST_GAIN * node.sum_of_squares else leader, best
