"""Exact interventional Shapley values of a forest, leaf by leaf.

Of the covariates on the path to a leaf, a row *misses* those on which it would leave the path. A
mixture of an explained row and a background row reaches the leaf only if no covariate is missed by
both, and if it takes each missed covariate from the other row. The Shapley values of that event
have a closed form, which depends only on the two sets of missed covariates. So rows that miss the
same covariates are computed together.

The shap library refuses interventional values for trees that split on subsets of levels.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import beta

from pvrf_sim.basics.compilation import kernel, step
from pvrf_sim.effects.shapley_leaves import PLACES_A_WORD, Leaf, RowGroups, add_leaf, empty_groups
from pvrf_sim.forest.engine import in_threads
from pvrf_sim.forest.kernels.machine.lanes import N_LANES, load_lanes, store_lanes, where
from pvrf_sim.forest.kernels.machine.scalars import advance, pointers
from pvrf_sim.forest.kernels.sides import mark_levels
from pvrf_sim.forest.kernels.trees import LEAF, Trees, pop, push, routing_columns, tree_at

_TREES_A_BATCH = 10
_ROWS_A_BATCH = 2048


class _Workspace(NamedTuple):
    """The rows, the sums of their Shapley values, and one thread's working memory."""

    n_explained: int
    # The number of explained and background rows together, rounded up to a multiple of 8.
    stride: int
    # The covariates from ``routing_columns``, with shape (copies, covariates, rows).
    columns: Any
    # The offset in ``columns`` of the copy in which missing values go to the left child.
    last_side: int
    level_counts: Any
    shares: Any
    n_shares: int
    n_words: int
    # Each row's bit mask of the covariates on which it leaves the current path, with shape (depths,
    # words, rows).
    misses: Any
    # The distinct covariates that are split on along the current path. An index into it is a
    # "place".
    path: Any
    # For each depth, the number of distinct covariates on the path down to that depth.
    path_lengths: Any
    pending: Any
    is_listed: Any
    # The Shapley sums not yet added to ``totals``, for each covariate on the path and each
    # explained row. The shape is (blocks of 8 covariates, rows, 8).
    by_place: Any
    # For each position on the path, the covariate whose sums ``by_place`` currently holds.
    owners: Any
    # The Shapley values summed over trees and background rows, with shape (covariates, explained
    # rows).
    totals: Any


def forest_shapley(
    trees: Trees,
    level_counts: np.ndarray,
    explained: np.ndarray,
    background: np.ndarray,
    n_threads: int,
) -> np.ndarray:
    """The forest's Shapley values, of shape (n, p), identical for any number of threads."""
    depth = _largest_depth(trees)

    def of_rows(rows: np.ndarray) -> np.ndarray:
        padding = background[[0] * (-(len(rows) + len(background)) % N_LANES)]
        columns = routing_columns(np.vstack([rows, background, padding]), level_counts)

        def of_trees(first: int) -> np.ndarray:
            work = _new_workspace(columns, len(rows), level_counts, depth)
            own, other = (empty_groups(len(each), work.n_words) for each in (rows, background))
            _add_trees(trees, first, min(first + _TREES_A_BATCH, trees.n_trees), work, own, other)
            return work.totals

        batches = in_threads(of_trees, range(0, trees.n_trees, _TREES_A_BATCH), n_threads)
        return np.sum(batches, axis=0).T / (trees.n_trees * len(background))

    blocks = np.split(explained, range(_ROWS_A_BATCH, len(explained), _ROWS_A_BATCH))
    return np.vstack([of_rows(block) for block in blocks])


def _new_workspace(
    columns: np.ndarray, n_explained: int, level_counts: np.ndarray, depth: int
) -> _Workspace:
    _, n_columns, stride = columns.shape
    longest = min(depth, n_columns)
    counts, n_words = np.arange(longest + 1), longest // PLACES_A_WORD + 1
    return _Workspace(
        n_explained,
        stride,
        columns,
        last_side=columns.size - columns[0].size,
        level_counts=level_counts,
        shares=beta(np.maximum(counts, 1)[:, None], counts + 1),
        n_shares=len(counts),
        n_words=n_words,
        misses=np.zeros((depth + 1, n_words, stride), np.int32),
        path=np.zeros(longest + 1, np.int64),
        path_lengths=np.zeros(depth + 1, np.int64),
        pending=np.empty(3 * (depth + 2), np.int32),
        is_listed=np.zeros(level_counts.max() + 1, np.int32),
        by_place=np.zeros((longest // N_LANES + 1, n_explained, N_LANES)),
        owners=np.zeros(longest + 1, np.int64),
        totals=np.zeros((n_columns, n_explained)),
    )


@kernel
def _largest_depth(trees: Trees) -> int:
    depths, deepest = np.zeros(len(trees.column), np.int32), 0
    for number in range(len(trees.node_starts) - 1):
        root = trees.node_starts[number]
        # A child is stored after its parent, so one pass finds every node's depth.
        for node in range(root, trees.node_starts[number + 1]):
            deepest = max(deepest, depths[node])
            if trees.column[node] != LEAF:
                left = root + trees.left[node]
                depths[left] = depths[left + 1] = depths[node] + 1
    return deepest


@kernel
def _add_trees(
    trees: Trees, first: int, end: int, work: _Workspace, own: RowGroups, other: RowGroups
) -> None:
    for number in range(first, end):
        _add_tree(tree_at(pointers(trees), number), pointers(work), pointers(own), pointers(other))
    for place in range(work.n_shares - 1):
        _move_to_totals(pointers(work), place)


@step
def _add_tree(tree: Trees, work: _Workspace, own: RowGroups, other: RowGroups) -> None:
    n_pending = push(work.pending, np.int64(0), np.int64(0), np.int64(0), np.int64(0))
    while n_pending > 0:
        n_pending, node, parent, depth = pop(work.pending, n_pending)
        if depth > 0:
            place = _take_place(work, tree.column[parent], depth)
            _add_misses(work, tree, parent, node == tree.left[parent], place, depth)
        if tree.column[node] != LEAF:
            for child in range(tree.left[node], tree.left[node] + 2):
                n_pending = push(work.pending, n_pending, child, node, depth + 1)
        elif depth > 0:
            add_leaf(_leaf(work, tree.value[node], depth), own, other, work.by_place)


@step
def _leaf(work: _Workspace, value: float, depth: int) -> Leaf:
    last, misses = work.path_lengths[depth] - 1, depth * work.n_words * work.stride
    n_blocks, n_words = last // N_LANES + 1, last // PLACES_A_WORD + 1
    misses_here = advance(work.misses, misses)
    return Leaf(value, n_blocks, n_words, misses_here, work.stride, work.shares, work.n_shares)


@step
def _take_place(work: _Workspace, column: int, depth: int) -> int:
    """The covariate's index among those split on along the path. A new covariate is appended."""
    length, place = work.path_lengths[depth - 1], 0
    work.path[length] = column
    while work.path[place] != column:
        place += 1
    work.path_lengths[depth] = max(length, place + 1)
    if work.owners[place] != column:
        _move_to_totals(work, place)
        work.owners[place] = column
    return place


@step
def _move_to_totals(work: _Workspace, place: int) -> None:
    n = work.n_explained
    sums = advance(work.by_place, place // N_LANES * n * N_LANES + place % N_LANES)
    totals = advance(work.totals, work.owners[place] * n)
    for row in range(n):
        totals[row] += sums[row * N_LANES]
        sums[row * N_LANES] = 0.0


@step
def _add_misses(
    work: _Workspace, tree: Trees, node: int, is_left: bool, place: int, depth: int
) -> None:
    """Extends the path to a child of ``node``, and marks the rows that go to the other child."""
    size, column, cut = work.n_words * work.stride, tree.column[node], tree.value[node]
    misses = advance(work.misses, depth * size)
    for at in range(0, size, N_LANES):
        store_lanes(misses, at, load_lanes(misses, at - size))
    misses, bit = advance(misses, place // PLACES_A_WORD * work.stride), 1 << place % PLACES_A_WORD
    if_left, if_right = (0, bit) if is_left else (bit, 0)
    values = advance(
        work.columns, tree.missing_go_left[node] * work.last_side + column * work.stride
    )
    if work.level_counts[column] == 0:
        for at in range(0, work.stride, N_LANES):
            missed = where(load_lanes(values, at) <= cut, if_left, if_right)
            store_lanes(misses, at, load_lanes(misses, at) | missed)
        return
    levels = advance(tree.levels, int(cut))
    mark_levels(levels, work.is_listed, 1)
    for row in range(work.stride):
        misses[row] |= if_right + work.is_listed[int(values[row])] * (if_left - if_right)
    mark_levels(levels, work.is_listed, 0)
