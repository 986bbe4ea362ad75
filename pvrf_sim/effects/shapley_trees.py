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
from pvrf_sim.forest.engine import in_threads
from pvrf_sim.forest.kernels.trees import LEAF, Trees, routing_columns

_TREES_A_BATCH = 10
_ROWS_A_BATCH = 2048
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)


class _Game(NamedTuple):
    columns: Any  # (sides, p, rows): the explained rows, and then the background
    n_explained: int
    level_counts: Any
    shares: Any  # [s, t]: the share of orders with s given covariates before one, and t after it


class _Groups(NamedTuple):
    """Rows with the same misses."""

    of_row: Any
    sizes: Any
    words: Any  # (words, groups): the misses as bits
    missed: Any  # (groups, covariates on the path): the same as 0 and 1
    n_missed: Any


def forest_shapley(
    trees: Trees,
    level_counts: np.ndarray,
    explained: np.ndarray,
    background: np.ndarray,
    n_threads: int,
) -> np.ndarray:
    """Shape (n, p). The batches do not depend on the number of threads, so no digit does."""
    counts = np.arange(1, len(level_counts) + 2)
    shares = beta(counts[:, None], counts)

    def of_rows(rows: np.ndarray) -> np.ndarray:
        columns = routing_columns(np.vstack([rows, background]), level_counts)
        game = _Game(columns, len(rows), level_counts, shares)

        def of_trees(first: int) -> np.ndarray:
            totals = np.zeros(rows.shape[::-1])
            for number in range(first, min(first + _TREES_A_BATCH, trees.n_trees)):
                _add_tree(trees, number, game, totals)
            return totals

        batches = in_threads(of_trees, range(0, trees.n_trees, _TREES_A_BATCH), n_threads)
        return np.sum(batches, axis=0).T / (trees.n_trees * len(background))

    blocks = np.split(explained, range(_ROWS_A_BATCH, len(explained), _ROWS_A_BATCH))
    return np.vstack([of_rows(block) for block in blocks])


@kernel
def _add_tree(trees: Trees, number: int, game: _Game, totals: np.ndarray) -> None:
    root, levels = trees.node_starts[number], trees.levels[trees.level_starts[number] :]
    depth_limit = _depth(trees, root, trees.node_starts[number + 1])
    n_words = min(depth_limit, len(game.level_counts)) // 64 + 1
    misses = np.zeros((depth_limit + 1, n_words, game.columns.shape[2]), np.uint64)
    path, path_lengths = np.empty(depth_limit, np.int64), np.zeros(depth_limit + 1, np.int64)
    pending = [(root, root, 0)]
    while pending:
        node, parent, depth = pending.pop()
        if depth > 0:
            column, length = trees.column[parent], path_lengths[depth - 1]
            path[length], place = column, 0
            while path[place] != column:
                place += 1
            path_lengths[depth] = max(length, place + 1)
            goes_left = _goes_left(game, trees, parent, levels)
            leaves_path = goes_left != (node == root + trees.left[parent])
            _add_miss(misses[depth - 1], leaves_path, place, misses[depth])
        if trees.column[node] == LEAF:
            _add_leaf(game, misses[depth], path[: path_lengths[depth]], trees.value[node], totals)
        else:
            pending.append((root + trees.left[node], node, depth + 1))
            pending.append((root + trees.left[node] + 1, node, depth + 1))


@step
def _depth(trees: Trees, root: int, end: int) -> int:
    depths, deepest = np.zeros(end - root, np.int64), 0
    for node in range(end - root):  # children are stored after their parents
        deepest = max(deepest, depths[node])
        if trees.column[root + node] != LEAF:
            left = trees.left[root + node]
            depths[left] = depths[left + 1] = depths[node] + 1
    return deepest


@step
def _goes_left(game: _Game, trees: Trees, node: int, levels: np.ndarray) -> np.ndarray:
    column, cut = trees.column[node], trees.value[node]
    values = game.columns[-1 if trees.blanks_go_left[node] else 0, column]
    if game.level_counts[column] == 0:
        return values <= cut
    is_listed, start = np.zeros(game.level_counts[column] + 1, np.bool_), int(cut)
    for position in range(levels[start]):
        is_listed[levels[start + 1 + position]] = True
    goes_left = np.empty(len(values), np.bool_)
    for row in range(len(values)):
        goes_left[row] = is_listed[int(values[row])]
    return goes_left


@step
def _add_miss(before: np.ndarray, leaves_path: np.ndarray, place: int, after: np.ndarray) -> None:
    for word in range(len(before)):
        bit = np.uint64(word == place // 64) << np.uint64(place % 64)
        for row in range(len(leaves_path)):
            after[word, row] = before[word, row] | bit * np.uint64(leaves_path[row])


@step
def _add_leaf(
    game: _Game, misses: np.ndarray, path: np.ndarray, value: float, totals: np.ndarray
) -> None:
    own = _group(misses, np.int64(0), game.n_explained, len(path))
    other = _group(misses, game.n_explained, misses.shape[1], len(path))
    effects = np.zeros((len(own.sizes), len(path)))
    partners = np.empty(len(other.sizes) + 1, np.int64)
    for a in range(len(own.sizes)):
        loss, n_own = 0.0, own.n_missed[a]
        for b in partners[: _find_partners(own, a, other, partners)]:
            # An index of -1 arises only where there is no miss to multiply.
            loss += other.sizes[b] * game.shares[other.n_missed[b], n_own - 1]
            gain = other.sizes[b] * game.shares[other.n_missed[b] - 1, n_own]
            for place in range(len(path)):
                effects[a, place] += gain * other.missed[b, place]
        for place in range(len(path)):
            effects[a, place] = value * (effects[a, place] - loss * own.missed[a, place])
    for place in range(len(path)):
        target = totals[path[place]]
        for row in range(game.n_explained):
            target[row] += effects[own.of_row[row], place]


@step
def _find_partners(own: _Groups, a: int, other: _Groups, partners: np.ndarray) -> int:
    """Lists the background groups that share no miss with group a, and counts them."""
    count = len(other.sizes)
    for word in range(len(own.words)):
        kept, bits = 0, own.words[word, a]
        for position in range(count):
            partners[kept] = b = partners[position] if word else position
            kept += bits & other.words[word, b] == 0
        count = kept
    return count


@step
def _group(misses: np.ndarray, first: int, end: int, path_length: int) -> _Groups:
    n_words, n_rows = len(misses), end - first
    n_bits = min(int(np.log2(n_rows)), path_length) + 2
    table = np.zeros(1 << n_bits, np.int32)  # a group's number plus 1, by the hash of its misses
    of_row, sizes = np.empty(n_rows, np.uint32), np.zeros(n_rows)
    words, n_groups = np.empty((n_words, n_rows), np.uint64), 0
    for row in range(n_rows):
        key = np.uint64(0)
        for word in range(n_words):
            words[word, n_groups] = misses[word, first + row]
            key = (key + words[word, n_groups]) * _HASH_FACTOR
        slot = np.int64(key >> np.uint64(64 - n_bits))
        while table[slot] and not _same(words, table[slot] - 1, n_groups):
            slot = (slot + 1) & (len(table) - 1)
        if not table[slot]:
            table[slot] = n_groups = n_groups + 1
        of_row[row] = table[slot] - 1
        sizes[of_row[row]] += 1
    missed, n_missed = np.empty((n_groups, path_length)), np.zeros(n_groups, np.int64)
    for group in range(n_groups):
        for place in range(path_length):
            bit = np.int64(words[place // 64, group] >> np.uint64(place % 64)) & 1
            missed[group, place], n_missed[group] = bit, n_missed[group] + bit
    return _Groups(of_row, sizes[:n_groups], words, missed, n_missed)


@step
def _same(words: np.ndarray, group: int, other: int) -> bool:
    same = True
    for word in range(len(words)):
        same &= words[word, group] == words[word, other]
    return same
