"""Splits a node on a chosen covariate: finds the cut, and moves the left child's rows first."""

from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.compilation import step
from pvrf_sim.forest.cuts import best_cut, best_subset, cut_gain, first_maximum
from pvrf_sim.forest.data import BINARY, CATEGORY, DISTINCT, Covariates, Node, Scratch
from pvrf_sim.forest.machine import Pointer
from pvrf_sim.forest.ordering import column_ranks, group_rows, mark_ranks, slot_of


class Split(NamedTuple):
    """``n_left`` is 0 where no cut is admissible. The rows hold the values beside the cut."""

    n_left: int
    row_below: Any
    row_above: Any


@step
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
    mark_ranks(data, column, node, scratch)
    for i in range(node.size):
        slot = slot_of(scratch, i)
        scratch.group_sums[slot], scratch.group_rows[slot] = scratch.residuals[i], node.rows[i]
    total = 0.0
    for slot in range(node.size):
        node.rows[slot] = scratch.group_rows[slot]
        total += scratch.group_sums[slot]
        scratch.gains[slot] = cut_gain(total, slot + 1, node, scratch)
    last = first_maximum(scratch.gains, node.size)
    return Split(last + 1, np.int64(node.rows[last]), np.int64(node.rows[last + 1]))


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
