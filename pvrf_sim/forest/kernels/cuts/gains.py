"""The gains of a node's possible cuts on one covariate, and the choice of the best.

A cut's *gain* is the reduction in the node's sum of squares. The conditional tree's two-sample
statistic is largest at the same cut, so both kinds of tree use these functions.
"""

from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.data import LARGEST_KEY, Node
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
from pvrf_sim.forest.kernels.scratch import Scratch

# The gain that marks a split as inadmissible. A real reduction in the sum of squares is never
# negative.
NO_CUT = -1.0
# Two splits or covariates are tied if their criteria differ by less than this relative amount, so
# that rounding error never decides between them.
TIE = 1e-11


class Cut(NamedTuple):
    """A split of a node on one covariate, with its reduction in the sum of squares (``gain``).

    ``below`` and ``above`` are the covariate's ranks on either side of the threshold, and are 0 for
    an unordered category. If the node has no missing values in training, missing values go to its
    larger child in prediction.
    """

    gain: float
    n_left: Any
    below: Any
    above: Any
    missing_go_left: bool


class Cuts(NamedTuple):
    """A node's possible splits on one covariate, with their gains and left children's sizes.

    ``keys`` identifies the splits: one with a larger key has a larger left child.
    """

    keys: Any
    gains: Any
    left_sizes: Any


@step
def gain_only(gain: float) -> Cut:
    """A placeholder ``Cut`` with only a gain, for a split that is inadmissible or not chosen."""
    return Cut(gain, 0, 0, 0, False)


@step
def cut_between(below: int, above: int, gain: float, n_left: int, node: Node) -> Cut:
    return Cut(gain, np.int64(n_left), np.int64(below), np.int64(above), 2 * n_left > node.size)


@step
def cut_gain(left_sum: float, n_left: int, node: Node, scratch: Scratch) -> float:
    """The reduction in the sum of squares, from the left child's size and sum of residuals.

    It is NO_CUT if either child would be smaller than the minimum leaf size.
    """
    weight = scratch.reciprocals[n_left] + scratch.reciprocals[node.size - n_left]
    admissible = min(n_left, node.size - n_left) >= node.min_leaf
    return choose(admissible, left_sum * left_sum * weight, NO_CUT)


@step
def first_maximum(scores: Pointer, count: int) -> int:
    """The index of the first score that is largest up to rounding, or -1 if all are negative."""
    best, first = 0.0, -1
    for position in range(count):
        best = larger(scores[position], best)
    for position in range(count - 1, -1, -1):
        first = choose(scores[position] >= best * (1 - TIE), position, first)
    return first


@step
def sweep(n_groups: int, left_sum: float, n_left: int, node: Node, scratch: Scratch) -> float:
    """Records the gain of a split after each distinct covariate value, and returns the largest.

    The left child starts with ``n_left`` rows whose residuals add up to ``left_sum``.
    """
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
    """Computes eight splits' reductions in the sum of squares, and returns them.

    They are also stored in ``cuts``, from index ``first``. ``sizes`` are the left children's sizes,
    and ``sums`` the sums of either child's residuals.
    """
    n, n_left = float(node.size), as_floats(sizes)
    product, least = n_left * (n - n_left), node.min_leaf * (n - node.min_leaf)
    gains = where(product >= least, sums * sums * n / product, NO_CUT)
    store_lanes(cuts.gains, first, gains)
    store_lanes(cuts.left_sizes, first, sizes)
    return gains


@step
def choose_cut(cuts: Cuts, n_cuts: int, gain: float, node: Node) -> Cut:
    """The leftmost recorded split whose reduction in the sum of squares reaches ``gain``.

    The result's ``below`` and ``above`` are taken from ``cuts.keys``.
    """
    sizes = below = above = in_all_lanes(LARGEST_KEY)
    for first in range(0, n_cuts, N_LANES):
        is_best = load_lanes(cuts.gains, first) >= gain * (1 - TIE)
        sizes = where(is_best, smaller(load_lanes(cuts.left_sizes, first), sizes), sizes)
        below = where(is_best, smaller(load_lanes(cuts.keys, first), below), below)
    n_left = least_of(sizes)
    for first in range(0, n_cuts, N_LANES):
        is_later = load_lanes(cuts.left_sizes, first) > n_left
        above = where(is_later, smaller(load_lanes(cuts.keys, first), above), above)
    return cut_between(least_of(below), least_of(above), gain, n_left, node)
