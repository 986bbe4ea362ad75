"""The gains of a node's cuts on one covariate, and the choice among them.

A cut's *gain* is the fall in the sum of squares. The conditional tree's two-sample statistic has
the same maximiser, so both algorithms use these functions.
"""

from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.data import PAST_ALL, Cuts, Node, Scratch
from pvrf_sim.forest.kernels.machine.lanes import (
    N_LANES,
    Lanes,
    as_floats,
    in_all_lanes,
    in_lane,
    largest_of,
    least_of,
    load_lanes,
    running_sums,
    store_lanes,
    where,
)
from pvrf_sim.forest.kernels.machine.scalars import Pointer, choose, larger, smaller

NO_CUT = -1.0
# Scores this close are equal but for rounding, which must not decide between them.
TIE = 1e-11


class Cut(NamedTuple):
    """``below`` and ``above`` are the ranks beside the cut. An unordered category has none."""

    gain: float
    n_left: Any
    below: Any
    above: Any
    blanks_go_left: bool  # to the larger child, if the node met none


@step
def gain_only(gain: float) -> Cut:
    return Cut(gain, 0, 0, 0, False)


@step
def cut_between(below: int, above: int, gain: float, n_left: int, node: Node) -> Cut:
    return Cut(gain, np.int64(n_left), np.int64(below), np.int64(above), 2 * n_left > node.size)


@step
def cut_gain(left_sum: float, n_left: int, node: Node, scratch: Scratch) -> float:
    weight = scratch.reciprocals[n_left] + scratch.reciprocals[node.size - n_left]
    admissible = min(n_left, node.size - n_left) >= node.min_leaf
    return choose(admissible, left_sum * left_sum * weight, NO_CUT)


@step
def first_maximum(scores: Pointer, count: int) -> int:
    """The position of the first largest score, or -1 where all are negative."""
    best, first = 0.0, -1
    for position in range(count):
        best = larger(scores[position], best)
    for position in range(count - 1, -1, -1):
        first = choose(scores[position] >= best * (1 - TIE), position, first)
    return first


@step
def sweep(n_groups: int, left_sum: float, n_left: int, node: Node, scratch: Scratch) -> float:
    """The best gain from adding one group after another to the left side."""
    best = in_all_lanes(NO_CUT)
    for first in range(0, n_groups, N_LANES):
        sums = left_sum + running_sums(load_lanes(scratch.group_sums, first))
        sizes = n_left + running_sums(load_lanes(scratch.group_sizes, first))
        left_sum, n_left = in_lane(sums, N_LANES - 1), in_lane(sizes, N_LANES - 1)
        best = larger(record_cuts(cuts_of_groups(scratch), first, sums, sizes, node), best)
    return largest_of(best)


@step
def cuts_of_groups(scratch: Scratch) -> Cuts:
    return Cuts(scratch.integers, scratch.gains, scratch.left_sizes)


@step
def record_cuts(cuts: Cuts, first: int, sums: Lanes, sizes: Lanes, node: Node) -> Lanes:
    """The gains of the cuts with these left sizes, and these sums on either side."""
    n, n_left = float(node.size), as_floats(sizes)
    product, least = n_left * (n - n_left), node.min_leaf * (n - node.min_leaf)
    gains = where(product >= least, sums * sums * n / product, NO_CUT)
    store_lanes(cuts.gains, first, gains)
    store_lanes(cuts.left_sizes, first, sizes)
    return gains


@step
def choose_cut(cuts: Cuts, n_cuts: int, gain: float, node: Node) -> Cut:
    """The leftmost of the recorded cuts with this gain, between two of their keys."""
    sizes = below = above = in_all_lanes(PAST_ALL)
    for first in range(0, n_cuts, N_LANES):
        is_best = load_lanes(cuts.gains, first) >= gain * (1 - TIE)
        sizes = where(is_best, smaller(load_lanes(cuts.left_sizes, first), sizes), sizes)
        below = where(is_best, smaller(load_lanes(cuts.keys, first), below), below)
    n_left = least_of(sizes)
    for first in range(0, n_cuts, N_LANES):
        is_later = load_lanes(cuts.left_sizes, first) > n_left
        above = where(is_later, smaller(load_lanes(cuts.keys, first), above), above)
    return cut_between(least_of(below), least_of(above), gain, n_left, node)
