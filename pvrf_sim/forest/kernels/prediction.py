"""Prediction kernels. All rows go down a tree together, and each node partitions its share."""

from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.basics.compilation import kernel, step
from pvrf_sim.forest.kernels.data import Task
from pvrf_sim.forest.kernels.machine.lanes import (
    N_LANES,
    Lanes,
    as_bits,
    as_integers,
    counting_from,
    gather,
    load_lanes,
    store_lanes,
)
from pvrf_sim.forest.kernels.machine.scalars import Pointer, advance, count_bits, pointers
from pvrf_sim.forest.kernels.sampling import draw_subsample
from pvrf_sim.forest.kernels.sides import hand_down, mark_levels, other_half
from pvrf_sim.forest.kernels.trees import LEAF, Trees, pop, push, routing_columns, tree_at


class Walk(NamedTuple):
    """Rows to predict, their running totals, and one thread's working memory."""

    n_rows: int
    columns: Any  # from ``routing_columns``
    last_side: int  # where that side starts
    level_counts: Any
    totals: Any
    counts: Any
    start: Any  # the rows at the root
    rows: Any
    sides: Any
    codes: Any
    pending: Any
    is_listed: Any
    clusters: Any
    counter: Any


def start_walk(codes: np.ndarray, level_counts: np.ndarray) -> Walk:
    """``level_counts`` has the number of levels of each unordered column, and 0 for the others."""
    n, columns = len(codes), routing_columns(codes, level_counts)
    return Walk(
        n_rows=n,
        columns=columns,
        last_side=columns.size - codes.size,
        level_counts=level_counts,
        totals=np.zeros(n),
        counts=np.zeros(n, np.int64),
        start=np.arange(n + N_LANES, dtype=np.int32) % n,
        rows=np.zeros(2 * (n + N_LANES), np.int32),
        sides=np.empty(n // N_LANES + 1, np.uint8),
        codes=np.empty(N_LANES, np.int32),
        pending=np.empty(3 * (n + 2), np.int32),
        is_listed=np.zeros(level_counts.max() + 1, np.int32),
        clusters=np.empty(n, np.int32),
        counter=np.zeros(1, np.uint64),
    )


@kernel
def sum_trees(trees: Trees, walk: Walk) -> None:
    memory = pointers(walk)
    for number in range(len(trees.node_starts) - 1):
        _add_tree(tree_at(pointers(trees), number), memory, memory.start, walk.n_rows)


@kernel
def sum_out_of_bag(trees: Trees, walk: Walk, task: Task) -> None:
    """Draws each tree's subsample again from its seed, and predicts the other clusters' rows."""
    memory, pool = pointers(walk), pointers(task.pool)
    for number in range(len(task.seeds)):
        draw_subsample(pool, task.seeds[number], memory.clusters, memory.start, memory.counter)
        n_left_out = 0
        for position in range(pool.n_drawn, pool.n_eligible):
            cluster = memory.clusters[position]
            for member in range(pool.first_members[cluster], pool.first_members[cluster + 1]):
                memory.start[n_left_out] = row = pool.members[member]
                memory.counts[row] += 1
                n_left_out += 1
        _add_tree(tree_at(pointers(trees), number), memory, memory.start, n_left_out)


@step
def _add_tree(tree: Trees, walk: Walk, start: Pointer, n_rows: int) -> None:
    for first in range(0, n_rows, N_LANES):
        store_lanes(walk.rows, first, load_lanes(start, first))
    n_pending = push(walk.pending, np.int64(0), np.int64(0), np.int64(0), n_rows)
    while n_pending > 0:
        n_pending, node, first, size = pop(walk.pending, n_pending)
        rows = advance(walk.rows, first)
        if tree.column[node] == LEAF:
            value = tree.value[node]
            for i in range(size):
                walk.totals[rows[i]] += value
            continue
        n_left, left = _find_sides(tree, node, walk, rows, size), np.int64(tree.left[node])
        first = other_half(first, walk.n_rows + N_LANES)
        hand_down(rows, size, walk.sides, n_left, advance(walk.rows, first))
        # An empty child is written but not kept, which saves a branch.
        pushed = push(walk.pending, n_pending, left + 1, first + n_left, size - n_left)
        n_pending = pushed if n_left < size else n_pending
        pushed = push(walk.pending, n_pending, left, first, n_left)
        n_pending = pushed if n_left > 0 else n_pending


@step
def _find_sides(tree: Trees, node: int, walk: Walk, rows: Pointer, size: int) -> int:
    """Fills ``walk.sides``, and returns how many rows go left."""
    start = tree.blanks_go_left[node] * walk.last_side + tree.column[node] * walk.n_rows
    values, cut, n_left = advance(walk.columns, start), tree.value[node], 0
    if walk.level_counts[tree.column[node]] == 0:
        for first in range(0, size, N_LANES):
            n_left += _keep_sides(gather(values, rows, first) <= cut, first, size, walk)
        return n_left
    levels = advance(tree.levels, int(cut))
    mark_levels(levels, walk.is_listed, 1)
    for first in range(0, size, N_LANES):
        store_lanes(walk.codes, 0, as_integers(gather(values, rows, first)))
        n_left += _keep_sides(gather(walk.is_listed, walk.codes, 0) == 1, first, size, walk)
    mark_levels(levels, walk.is_listed, 0)
    return n_left


@step
def _keep_sides(goes_left: Lanes, first: int, size: int, walk: Walk) -> int:
    walk.sides[first >> 3] = bits = as_bits(goes_left & (counting_from(first) < size))
    return count_bits(bits)
