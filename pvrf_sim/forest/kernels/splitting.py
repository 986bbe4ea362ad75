"""Splits a node on a chosen covariate: finds the cut, and moves the left child's rows first."""

from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.compilation import outer_step, step
from pvrf_sim.forest.kernels.cuts import best_cut, best_subset, cut_gain, first_maximum
from pvrf_sim.forest.kernels.data import BINARY, CATEGORY, DISTINCT, Covariates, Node, Scratch
from pvrf_sim.forest.kernels.machine import Pointer
from pvrf_sim.forest.kernels.ordering import column_ranks, group_rows, order_rows, place_by_slot


class Split(NamedTuple):
    """``n_left`` is 0 where no cut is admissible. The rows hold the values beside the cut."""

    n_left: int
    row_below: Any
    row_above: Any


@outer_step
def split_node(
    data: Covariates, column: int, node: Node, scratch: Scratch, levels: Pointer
) -> Split:
    """A split on an unordered category also writes its list of left levels to ``levels``."""
    kind = data.kinds[column]
    if kind == DISTINCT:
        return _split_distinct(data, column, node, scratch)
    if kind == BINARY:
        return _split_binary(data, column, node, scratch)
    n_groups = group_rows(data, column, node, scratch)
    if kind == CATEGORY:
        if best_subset(n_groups, node, scratch) < 0:
            return Split(0, 0, 0)
        _list_smaller_side(data, column, n_groups, scratch, levels)
        return Split(partition(node, scratch), 0, 0)
    last = best_cut(n_groups, node, scratch)[1]
    if last < 0:
        return Split(0, 0, 0)
    for group in range(n_groups):
        scratch.goes_left[group] = group <= last
    below, above = scratch.group_rows[last], scratch.group_rows[last + 1]
    return Split(partition(node, scratch), np.int64(below), np.int64(above))


@step
def partition(node: Node, scratch: Scratch) -> int:
    """Moves the rows whose slot goes left to the front, and returns their number."""
    n_left = 0
    for i in range(node.size):
        node.rows[n_left] = scratch.spill[i - n_left] = node.rows[i]
        n_left += scratch.goes_left[scratch.slots[i]]
    for i in range(node.size - n_left):
        node.rows[n_left + i] = scratch.spill[i]
    return n_left


@step
def _split_distinct(data: Covariates, column: int, node: Node, scratch: Scratch) -> Split:
    """Without ties every row has a slot of its own, and ordering the rows partitions them."""
    order_rows(data, column, node, scratch, scratch.slots)
    place_by_slot(scratch.residuals, scratch.slots, node.size, scratch.group_sums, 1)
    place_by_slot(node.rows, scratch.slots, node.size, scratch.ordered_rows, 1)
    total = 0.0
    for slot in range(node.size - 1):
        total += scratch.group_sums[slot]
        scratch.gains[slot] = cut_gain(total, slot + 1, node, scratch)
    return split_in_order(first_maximum(scratch.gains, node.size - 1) + 1, node, scratch)


@step
def split_in_order(n_left: int, node: Node, scratch: Scratch) -> Split:
    """The split after the first ``n_left`` of ``scratch.ordered_rows``."""
    if n_left == 0:
        return Split(0, 0, 0)
    for i in range(node.size):
        node.rows[i] = scratch.ordered_rows[i]
    return Split(n_left, np.int64(node.rows[n_left - 1]), np.int64(node.rows[n_left]))


@step
def _split_binary(data: Covariates, column: int, node: Node, scratch: Scratch) -> Split:
    ranks, n_right = column_ranks(data, column), 0
    for i in range(node.size):
        scratch.slots[i] = ranks[node.rows[i]]
        n_right += scratch.slots[i]
    if min(n_right, node.size - n_right) < node.min_leaf:
        return Split(0, 0, 0)
    scratch.goes_left[0], scratch.goes_left[1] = True, False
    return Split(
        partition(node, scratch), np.int64(node.rows[0]), np.int64(node.rows[node.size - 1])
    )


@step
def _list_smaller_side(
    data: Covariates, column: int, n_groups: int, scratch: Scratch, levels: Pointer
) -> None:
    excess = 0
    for group in range(n_groups):
        excess += scratch.group_sizes[group] * (2 * scratch.goes_left[group] - 1)
    levels[0] = 0
    for group in range(n_groups):
        scratch.goes_left[group] ^= excess > 0
        if scratch.goes_left[group] != 0:
            levels[0] += 1
            levels[levels[0]] = data.values[scratch.group_rows[group] * data.n_columns + column]
