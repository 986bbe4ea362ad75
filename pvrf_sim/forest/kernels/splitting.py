"""Finds a node's best cut on a covariate of any kind, and hands its rows to the two children."""

import math

import numpy as np

from pvrf_sim.compilation import outer_step, step
from pvrf_sim.forest.kernels.covariates import BINARY, CATEGORY, DISTINCT, INCOMPLETE, Covariates
from pvrf_sim.forest.kernels.cuts import (
    NO_CUT,
    Cut,
    best_cut,
    cut_gain,
    cut_in_order,
    first_reaching,
    gain_only,
)
from pvrf_sim.forest.kernels.data import Node, Scratch
from pvrf_sim.forest.kernels.grouping import group_rows, without_empty
from pvrf_sim.forest.kernels.machine import Pointer, advance, choose, larger
from pvrf_sim.forest.kernels.ordering import column_ranks, order_rows, place_by_slot, place_rows
from pvrf_sim.forest.kernels.scores.moments import moments
from pvrf_sim.forest.kernels.subsets import best_subset, mark_levels


@outer_step
def find_cut(data: Covariates, column: int, node: Node, scratch: Scratch, to_beat: float) -> Cut:
    """A cut that gains no more than ``to_beat`` may come back as its gain alone."""
    kind = data.kinds[column]
    if kind == BINARY:
        return _cut_binary(data, column, node, scratch)
    groups = group_rows(data, column, node, scratch)
    if kind == CATEGORY:
        return best_subset(without_empty(groups, scratch), node, scratch, to_beat)
    return best_cut(groups, _blank_rank(data, column), node, scratch, to_beat)


@step
def cut_distinct(data: Covariates, column: int, node: Node, scratch: Scratch) -> Cut:
    """Without ties every row has a slot of its own, and ordering the rows partitions them."""
    order_rows(data, column, node, scratch, scratch.slots)
    place_by_slot(scratch.residuals, scratch.slots, node.size, scratch.group_sums, 1)
    place_rows(node, scratch.slots)
    total, best = 0.0, NO_CUT
    for slot in range(node.size - node.min_leaf):
        total += scratch.group_sums[slot]
        scratch.gains[slot] = cut_gain(total, slot + 1, node, scratch)
        best = larger(scratch.gains[slot], best)
    if best < 0:
        return gain_only(NO_CUT)
    n_left = first_reaching(scratch.gains, best) + 1
    return cut_in_order(best, n_left, column_ranks(data, column), node)


@step
def _cut_binary(data: Covariates, column: int, node: Node, scratch: Scratch) -> Cut:
    total, n_unlike_first, their_sum = moments(data, column, node, scratch)
    n_left = int(n_unlike_first) if total < 0 else node.size - int(n_unlike_first)
    gain = cut_gain(their_sum, int(n_unlike_first), node, scratch)
    return Cut(gain, n_left, 0, 1, 2 * n_left > node.size)


@step
def _blank_rank(data: Covariates, column: int) -> int:
    return data.n_ranks[column] - 1 if data.kinds[column] == INCOMPLETE else -1


@step
def partition(data: Covariates, column: int, cut: Cut, node: Node, scratch: Scratch) -> None:
    """Fills ``node.children`` with the left child's rows, and then the right child's."""
    ranks, left, right = column_ranks(data, column), 0, cut.n_left
    if data.kinds[column] == CATEGORY:
        mark_levels(node.levels, scratch.is_listed, 1)
        for i in range(node.size):
            row = node.rows[i]
            left, right = _hand_down(row, scratch.is_listed[ranks[row]], left, right, node.children)
        mark_levels(node.levels, scratch.is_listed, 0)
    elif data.kinds[column] != DISTINCT:
        blank = _blank_rank(data, column) if cut.blanks_go_left else -1
        for i in range(node.size):
            row = node.rows[i]
            goes_left = (ranks[row] <= cut.below) | (ranks[row] == blank)
            left, right = _hand_down(row, goes_left, left, right, node.children)


@step
def _hand_down(row: int, goes_left: int, left: int, right: int, rows: Pointer) -> tuple[int, int]:
    rows[choose(np.int64(goes_left), left, right)] = row
    return left + np.int64(goes_left), right + 1 - np.int64(goes_left)


@step
def threshold(data: Covariates, column: int, cut: Cut, midway: bool) -> float:
    rows = advance(data.row_of_rank, column * data.n_rows)
    below = data.values[rows[cut.below] * data.n_columns + column]
    above = data.values[rows[cut.above] * data.n_columns + column]
    if math.isnan(above):
        return math.inf
    middle = below / 2 + above / 2
    # Between adjacent floats the middle can round up, which would send both left.
    return middle if midway and below <= middle < above else below
