"""Exact interventional Shapley values of a forest, leaf by leaf.

Of the covariates on the path to a leaf, let a row *miss* those on which it would leave the path.
A mixture of an explained row and a background row reaches the leaf only if no covariate is missed
by both, and it takes each missed covariate from the other row. That game has a closed form, which
depends only on the two sets of misses. So rows with the same misses are computed once.

The shap library refuses interventional values for trees that split on subsets of levels.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import beta

from pvrf_sim.basics.compilation import kernel, step
from pvrf_sim.effects.shapley_leaves import PLACES_A_WORD, Groups, Leaf, add_leaf, empty_groups
from pvrf_sim.forest.engine import in_threads
from pvrf_sim.forest.kernels.machine.lanes import N_LANES, load_lanes, store_lanes, where
from pvrf_sim.forest.kernels.machine.scalars import advance, pointers
from pvrf_sim.forest.kernels.sides import mark_levels
from pvrf_sim.forest.kernels.trees import LEAF, Trees, pop, push, routing_columns, tree_at

_TREES_A_BATCH = 10
_ROWS_A_BATCH = 2048


class _Game(NamedTuple):
    """The rows, their totals, and one thread's working memory."""

    n_explained: int
    stride: int  # the explained rows, then the background, and then a filling of the last lanes
    columns: Any  # (sides, p, stride)
    last_side: int  # where that side starts
    level_counts: Any
    shares: Any
    n_shares: int
    n_words: int
    misses: Any  # (depths, words, stride)
    path: Any  # the covariate at each place
    path_lengths: Any  # by depth
    pending: Any
    is_listed: Any
    by_place: Any  # (blocks, explained rows, lanes): what has not yet been moved to ``totals``
    owners: Any  # the covariate to which each place's sums belong
    totals: Any  # (p, explained rows)


def forest_shapley(
    trees: Trees,
    level_counts: np.ndarray,
    explained: np.ndarray,
    background: np.ndarray,
    n_threads: int,
) -> np.ndarray:
    """Shape (n, p). The batches do not depend on the number of threads, so no digit does."""
    depth = _deepest(trees)

    def of_rows(rows: np.ndarray) -> np.ndarray:
        filling = background[[0] * (-(len(rows) + len(background)) % N_LANES)]
        columns = routing_columns(np.vstack([rows, background, filling]), level_counts)

        def of_trees(first: int) -> np.ndarray:
            game = _new_game(columns, len(rows), level_counts, depth)
            own, other = (empty_groups(len(each), game.n_words) for each in (rows, background))
            _add_trees(trees, first, min(first + _TREES_A_BATCH, trees.n_trees), game, own, other)
            return game.totals

        batches = in_threads(of_trees, range(0, trees.n_trees, _TREES_A_BATCH), n_threads)
        return np.sum(batches, axis=0).T / (trees.n_trees * len(background))

    blocks = np.split(explained, range(_ROWS_A_BATCH, len(explained), _ROWS_A_BATCH))
    return np.vstack([of_rows(block) for block in blocks])


def _new_game(columns: np.ndarray, n_explained: int, level_counts: np.ndarray, depth: int) -> _Game:
    _, n_columns, stride = columns.shape
    longest = min(depth, n_columns)
    counts, n_words = np.arange(longest + 1), longest // PLACES_A_WORD + 1
    return _Game(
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
def _deepest(trees: Trees) -> int:
    depths, deepest = np.zeros(len(trees.column), np.int32), 0
    for number in range(len(trees.node_starts) - 1):
        root = trees.node_starts[number]
        for node in range(root, trees.node_starts[number + 1]):  # children follow their parents
            deepest = max(deepest, depths[node])
            if trees.column[node] != LEAF:
                left = root + trees.left[node]
                depths[left] = depths[left + 1] = depths[node] + 1
    return deepest


@kernel
def _add_trees(trees: Trees, first: int, end: int, game: _Game, own: Groups, other: Groups) -> None:
    for number in range(first, end):
        _add_tree(tree_at(pointers(trees), number), pointers(game), pointers(own), pointers(other))
    for place in range(game.n_shares - 1):
        _move_to_totals(pointers(game), place)


@step
def _add_tree(tree: Trees, game: _Game, own: Groups, other: Groups) -> None:
    n_pending = push(game.pending, np.int64(0), np.int64(0), np.int64(0), np.int64(0))
    while n_pending > 0:
        n_pending, node, parent, depth = pop(game.pending, n_pending)
        if depth > 0:
            place = _take_place(game, tree.column[parent], depth)
            _add_misses(game, tree, parent, node == tree.left[parent], place, depth)
        if tree.column[node] != LEAF:
            for child in range(tree.left[node], tree.left[node] + 2):
                n_pending = push(game.pending, n_pending, child, node, depth + 1)
        elif depth > 0:
            add_leaf(_leaf(game, tree.value[node], depth), own, other, game.by_place)


@step
def _leaf(game: _Game, value: float, depth: int) -> Leaf:
    last, misses = game.path_lengths[depth] - 1, depth * game.n_words * game.stride
    n_blocks, n_words = last // N_LANES + 1, last // PLACES_A_WORD + 1
    misses_here = advance(game.misses, misses)
    return Leaf(value, n_blocks, n_words, misses_here, game.stride, game.shares, game.n_shares)


@step
def _take_place(game: _Game, column: int, depth: int) -> int:
    """The covariate's place on the path, which grows if it had none."""
    length, place = game.path_lengths[depth - 1], 0
    game.path[length] = column
    while game.path[place] != column:
        place += 1
    game.path_lengths[depth] = max(length, place + 1)
    if game.owners[place] != column:
        _move_to_totals(game, place)
        game.owners[place] = column
    return place


@step
def _move_to_totals(game: _Game, place: int) -> None:
    n = game.n_explained
    sums = advance(game.by_place, place // N_LANES * n * N_LANES + place % N_LANES)
    totals = advance(game.totals, game.owners[place] * n)
    for row in range(n):
        totals[row] += sums[row * N_LANES]
        sums[row * N_LANES] = 0.0


@step
def _add_misses(game: _Game, tree: Trees, node: int, is_left: bool, place: int, depth: int) -> None:
    """The misses of a child of ``node``: those so far, and the rows that go to the other child."""
    size, column, cut = game.n_words * game.stride, tree.column[node], tree.value[node]
    misses = advance(game.misses, depth * size)
    for at in range(0, size, N_LANES):
        store_lanes(misses, at, load_lanes(misses, at - size))
    misses, bit = advance(misses, place // PLACES_A_WORD * game.stride), 1 << place % PLACES_A_WORD
    if_left, if_right = (0, bit) if is_left else (bit, 0)
    values = advance(
        game.columns, tree.blanks_go_left[node] * game.last_side + column * game.stride
    )
    if game.level_counts[column] == 0:
        for at in range(0, game.stride, N_LANES):
            missed = where(load_lanes(values, at) <= cut, if_left, if_right)
            store_lanes(misses, at, load_lanes(misses, at) | missed)
        return
    levels = advance(tree.levels, int(cut))
    mark_levels(levels, game.is_listed, 1)
    for row in range(game.stride):
        misses[row] |= if_right + game.is_listed[int(values[row])] * (if_left - if_right)
    mark_levels(levels, game.is_listed, 0)
