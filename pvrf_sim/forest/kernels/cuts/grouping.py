"""Sums a node's residuals by the value of one covariate, in the fastest of three ways."""

from typing import Any, NamedTuple

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.cuts.ordering import fetch_keys, find_slots
from pvrf_sim.forest.kernels.data import Node
from pvrf_sim.forest.kernels.machine.lanes import (
    N_LANES,
    counting_from,
    in_all_lanes,
    store_lanes,
    where,
)
from pvrf_sim.forest.kernels.machine.scalars import Pointer
from pvrf_sim.forest.kernels.scratch import Scratch

# Residuals are summed in an array with an entry for each distinct value of a covariate if there are
# at most this many values per row of the node. Beyond that, ranking the node's rows is faster.
_MOST_RANKS_PER_ROW = 6


class RankGroups(NamedTuple):
    """A node's rows grouped by a covariate's value: the number of groups, and their sorted ranks.

    The groups' sizes and sums of residuals are in ``Scratch``. A group may be empty.
    """

    n: int
    ranks: Any


@step
def group_rows(ranks: Pointer, n_ranks: int, node: Node, scratch: Scratch) -> RankGroups:
    if n_ranks <= N_LANES:
        _count_in_lanes(ranks, node, scratch)
    elif n_ranks <= _MOST_RANKS_PER_ROW * node.size:
        _count_by_value(ranks, n_ranks, node, scratch)
    else:
        return group_by_slot(ranks, n_ranks, node, scratch)
    return RankGroups(n_ranks, scratch.integers)


@step
def _count_in_lanes(ranks: Pointer, node: Node, scratch: Scratch) -> None:
    """Sums the residuals by covariate value in one SIMD vector, for up to eight distinct values.

    Sums that are kept in memory would be slower, since each addition would wait for the last.
    """
    sums, sizes = in_all_lanes(0.0), in_all_lanes(0)
    for i in range(node.size):
        belongs = ranks[node.rows[i]] == counting_from(0)
        sums = where(belongs, sums + scratch.residuals[i], sums)
        sizes = where(belongs, sizes + 1, sizes)
    store_lanes(scratch.group_sums, 0, sums)
    store_lanes(scratch.group_sizes, 0, sizes)


@step
def _count_by_value(ranks: Pointer, n_ranks: int, node: Node, scratch: Scratch) -> None:
    """Sums the residuals by covariate value, with an entry even for values not in the node."""
    _clear(n_ranks, scratch)
    for i in range(node.size):
        rank, residual = ranks[node.rows[i]], scratch.residuals[i]
        scratch.group_sums[rank] += residual
        scratch.group_sizes[rank] += 1


@step
def group_by_slot(ranks: Pointer, n_ranks: int, node: Node, scratch: Scratch) -> RankGroups:
    """Sums the residuals by covariate value, for only the values that occur in the node.

    Each row's group number is written to ``scratch.slots``.
    """
    fetch_keys(ranks, node, scratch.keys)
    n_groups = find_slots(n_ranks, node.size, scratch, scratch.slots)
    _clear(n_groups, scratch)
    for i in range(node.size):
        group, rank, residual = scratch.slots[i], scratch.keys[i], scratch.residuals[i]
        scratch.group_sums[group] += residual
        scratch.group_sizes[group] += 1
        scratch.group_ranks[group] = rank
    return RankGroups(n_groups, scratch.group_ranks)


@step
def without_empty(groups: RankGroups, scratch: Scratch) -> RankGroups:
    n_kept = 0
    for group in range(groups.n):
        total, size = scratch.group_sums[group], scratch.group_sizes[group]
        scratch.group_sums[n_kept], scratch.group_sizes[n_kept] = total, size
        scratch.group_ranks[n_kept] = groups.ranks[group]
        n_kept += size > 0
    return RankGroups(n_kept, scratch.group_ranks)


@step
def _clear(n_groups: int, scratch: Scratch) -> None:
    for first in range(0, n_groups, N_LANES):
        store_lanes(scratch.group_sums, first, in_all_lanes(0.0))
        store_lanes(scratch.group_sizes, first, in_all_lanes(0))
