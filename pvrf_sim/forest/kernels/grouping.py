"""Sums a node's residuals by the value of a covariate, in whichever of three ways is quickest."""

from typing import Any, NamedTuple

from pvrf_sim.compilation import outer_step, step
from pvrf_sim.forest.kernels.covariates import Covariates
from pvrf_sim.forest.kernels.data import Node, Scratch
from pvrf_sim.forest.kernels.machine import (
    N_LANES,
    Pointer,
    add_if_equal,
    in_all_lanes,
    load_lanes,
    store_lanes,
)
from pvrf_sim.forest.kernels.ordering import column_ranks, order_with_ties

# Counting visits every value of the column, also those that the node lacks.
MOST_VALUES_A_ROW = 3


class Groups(NamedTuple):
    """Rows with one value, in ascending order. ``Scratch`` has their sums and sizes, maybe 0."""

    n: int
    ranks: Any


@outer_step
def group_rows(data: Covariates, column: int, node: Node, scratch: Scratch) -> Groups:
    ranks, n_ranks = column_ranks(data, column), data.n_ranks[column]
    if n_ranks <= N_LANES:
        _count_in_lanes(ranks, node, scratch)
    elif n_ranks <= MOST_VALUES_A_ROW * node.size:
        _count_by_value(ranks, n_ranks, node, scratch)
    else:
        return group_by_slot(ranks, n_ranks, node, scratch)
    return Groups(n_ranks, scratch.integers)


@step
def group_by_slot(ranks: Pointer, n_ranks: int, node: Node, scratch: Scratch) -> Groups:
    """No group is empty, and ``scratch.slots`` has each row's."""
    n_groups = order_with_ties(ranks, n_ranks, node, scratch, scratch.slots)
    _clear(n_groups, scratch)
    for i in range(node.size):
        group, rank, residual = scratch.slots[i], ranks[node.rows[i]], scratch.residuals[i]
        scratch.group_sums[group] += residual
        scratch.group_sizes[group] += 1
        scratch.group_ranks[group] = rank
    return Groups(n_groups, scratch.group_ranks)


@step
def without_empty(groups: Groups, scratch: Scratch) -> Groups:
    n_kept = 0
    for group in range(groups.n):
        total, size = scratch.group_sums[group], scratch.group_sizes[group]
        scratch.group_sums[n_kept], scratch.group_sizes[n_kept] = total, size
        scratch.group_ranks[n_kept] = groups.ranks[group]
        n_kept += size > 0
    return Groups(n_kept, scratch.group_ranks)


@step
def _count_in_lanes(ranks: Pointer, node: Node, scratch: Scratch) -> None:
    """A lane for each value. In memory, a row would wait for the last one with its value."""
    values, sums, sizes = load_lanes(scratch.integers, 0), in_all_lanes(0.0), in_all_lanes(0)
    for i in range(node.size):
        rank = in_all_lanes(ranks[node.rows[i]])
        sums = add_if_equal(sums, in_all_lanes(scratch.residuals[i]), rank, values)
        sizes = add_if_equal(sizes, in_all_lanes(1), rank, values)
    store_lanes(scratch.group_sums, 0, sums)
    store_lanes(scratch.group_sizes, 0, sizes)


@step
def _count_by_value(ranks: Pointer, n_ranks: int, node: Node, scratch: Scratch) -> None:
    _clear(n_ranks, scratch)
    for i in range(node.size):
        rank, residual = ranks[node.rows[i]], scratch.residuals[i]
        scratch.group_sums[rank] += residual
        scratch.group_sizes[rank] += 1


@step
def _clear(n_groups: int, scratch: Scratch) -> None:
    for first in range(0, n_groups, N_LANES):
        store_lanes(scratch.group_sums, first, in_all_lanes(0.0))
        store_lanes(scratch.group_sizes, first, in_all_lanes(0))
