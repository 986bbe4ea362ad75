"""Compiled prediction from trees. All rows descend a tree together, dividing at each node."""

from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.basics.compilation import kernel, step
from pvrf_sim.forest.kernels.data import ForestTask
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
from pvrf_sim.forest.kernels.sides import mark_levels, move_to_children, other_half
from pvrf_sim.forest.kernels.trees import LEAF, Trees, pop, push, routing_columns, tree_at


class Walk(NamedTuple):
    """The rows to predict, the running sums of their predictions, and working memory."""

    n_rows: int
    columns: Any  # The covariates, as ``routing_columns`` lays them out.
    # ``columns`` may hold a second copy of the covariates, in which missing values go to the left
    # child. This is the offset of that copy.
    last_side: int
    level_counts: Any
    totals: Any
    counts: Any
    start: Any  # The indices of the rows that enter a tree at its root.
    rows: Any
    sides: Any
    codes: Any
    pending: Any
    is_listed: Any
    clusters: Any
    random_state: Any


def start_walk(codes: np.ndarray, level_counts: np.ndarray) -> Walk:
    """Prepares to predict the rows ``codes``, with running sums of 0.

    ``level_counts`` has the number of levels of each unordered category, and 0 for other columns.
    """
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
        random_state=np.zeros(1, np.uint64),
    )


@kernel
def sum_trees(trees: Trees, walk: Walk) -> None:
    """Adds every tree's prediction for each row to ``walk.totals``."""
    memory = pointers(walk)
    for number in range(len(trees.node_starts) - 1):
        _add_tree(tree_at(pointers(trees), number), memory, memory.start, walk.n_rows)


@kernel
def sum_out_of_bag(trees: Trees, walk: Walk, task: ForestTask) -> None:
    """Adds each tree's predictions for its out-of-bag rows to ``walk.totals``, and counts them.

    Subsamples are not stored, so each is drawn again from its tree's seed.
    """
    memory, frame = pointers(walk), pointers(task.frame)
    for number in range(len(task.seeds)):
        draw_subsample(
            frame, task.seeds[number], memory.clusters, memory.start, memory.random_state
        )
        n_left_out = 0
        for position in range(frame.n_drawn, frame.n_eligible):
            cluster = memory.clusters[position]
            for member in range(frame.member_starts[cluster], frame.member_starts[cluster + 1]):
                memory.start[n_left_out] = row = frame.members[member]
                memory.counts[row] += 1
                n_left_out += 1
        _add_tree(tree_at(pointers(trees), number), memory, memory.start, n_left_out)


@step
def _add_tree(tree: Trees, walk: Walk, start: Pointer, n_rows: int) -> None:
    """Adds one tree's predictions for the ``n_rows`` rows in ``start`` to ``walk.totals``."""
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
        move_to_children(rows, size, walk.sides, n_left, advance(walk.rows, first))
        # An empty child is pushed on the stack and then discarded, which is faster than a branch.
        pushed = push(walk.pending, n_pending, left + 1, first + n_left, size - n_left)
        n_pending = pushed if n_left < size else n_pending
        pushed = push(walk.pending, n_pending, left, first, n_left)
        n_pending = pushed if n_left > 0 else n_pending


@step
def _find_sides(tree: Trees, node: int, walk: Walk, rows: Pointer, size: int) -> int:
    """Sets a bit in ``walk.sides`` for each row that goes left at ``node``, and counts them."""
    start = tree.missing_go_left[node] * walk.last_side + tree.column[node] * walk.n_rows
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
