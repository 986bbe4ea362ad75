"""The best cut of a node on one covariate.

A cut's *gain* is the fall in the sum of squares. The conditional tree's two-sample statistic has
the same maximiser, so both algorithms use these functions.
"""

from typing import NamedTuple

import numpy as np

from pvrf_sim.compilation import step
from pvrf_sim.forest.kernels.data import Node, Scratch
from pvrf_sim.forest.kernels.grouping import Groups
from pvrf_sim.forest.kernels.machine import Pointer, advance, larger

NO_CUT = -1.0
# Scores this close are equal but for rounding, which must not decide between them.
TIE = 1e-11


class Cut(NamedTuple):
    """``below`` and ``above`` are the ranks beside the cut. An unordered category has none."""

    gain: float
    n_left: int
    below: int
    above: int
    blanks_go_left: bool  # to the larger child, if the node met none


@step
def gain_only(gain: float) -> Cut:
    return Cut(gain, 0, 0, 0, False)


@step
def cut_gain(left_sum: float, n_left: int, node: Node, scratch: Scratch) -> float:
    weight = scratch.reciprocals[n_left] + scratch.reciprocals[node.size - n_left]
    admissible = min(n_left, node.size - n_left) >= node.min_leaf
    return left_sum * left_sum * weight if admissible else NO_CUT


@step
def first_maximum(scores: Pointer, count: int) -> int:
    """The position of the first largest score, or -1 where all are negative."""
    best = NO_CUT
    for position in range(count):
        best = larger(scores[position], best)
    return first_reaching(scores, best) if best >= 0 else -1


@step
def first_reaching(scores: Pointer, best: float) -> int:
    position = 0
    while scores[position] < best * (1 - TIE):
        position += 1
    return position


@step
def cut_in_order(gain: float, n_left: int, ranks: Pointer, node: Node) -> Cut:
    """The cut after the first ``n_left`` rows, where ``node.children`` has them all in order."""
    below, above = ranks[node.children[n_left - 1]], ranks[node.children[n_left]]
    return Cut(gain, n_left, np.int64(below), np.int64(above), 2 * n_left > node.size)


@step
def best_cut(groups: Groups, blank_rank: int, node: Node, scratch: Scratch, to_beat: float) -> Cut:
    """The groups keep their order, but for the blanks, which are tried on the right and the left.

    The last cut with the blanks on the right parts them from all that is present.
    """
    n_cuts = groups.n - 1
    gain = _sweep(0.0, 0, n_cuts, node, scratch, scratch.gains)
    n_blank = scratch.group_sizes[n_cuts] if groups.ranks[n_cuts] == blank_rank else 0
    if n_blank > 0:
        blank_sum, gains = scratch.group_sums[n_cuts], advance(scratch.gains, n_cuts)
        gain = larger(_sweep(blank_sum, n_blank, n_cuts, node, scratch, gains), gain)
    if gain <= to_beat:
        return gain_only(gain)
    last = first_reaching(scratch.gains, gain)
    blanks_go_left = last >= n_cuts
    last, n_left = (last - n_cuts, n_blank) if blanks_go_left else (last, 0)
    for group in range(last + 1):
        n_left += scratch.group_sizes[group]
    following = last + 1
    while scratch.group_sizes[following] == 0:
        following += 1
    below, above = np.int64(groups.ranks[last]), np.int64(groups.ranks[following])
    return Cut(gain, n_left, below, above, blanks_go_left if n_blank else 2 * n_left > node.size)


@step
def _sweep(
    total: float, count: int, n_cuts: int, node: Node, scratch: Scratch, gains: Pointer
) -> float:
    """Adds one group after another to the left side, and returns the largest gain."""
    best = NO_CUT
    for group in range(n_cuts):
        total, count = total + scratch.group_sums[group], count + scratch.group_sizes[group]
        gains[group] = gain = cut_gain(total, count, node, scratch)
        best = larger(gain, best)
    return best
