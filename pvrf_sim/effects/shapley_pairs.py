"""A forest's interventional Shapley values, from a sample of a large background data set.

A forest's values are the mean of its trees' values, and a tree's are the mean over the rows of the
background. So each tree can be compared with a few background rows of its own. For one explained
row and one background row the values are exact, by the algorithm of Lundberg and others (2020).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import beta

from pvrf_sim.basics.compilation import kernel, step
from pvrf_sim.forest.engine import in_threads
from pvrf_sim.forest.kernels.machine.scalars import Pointer, advance, choose, pointers
from pvrf_sim.forest.kernels.trees import LEAF, Trees, tree_at

_TREES_A_BATCH = 25
# On the current path through a tree, a covariate takes the explained row's value or the background
# row's, or is not yet fixed to either.
_EITHER, _EXPLAINED, _BACKGROUND = 0, 1, 2


class _Pairs(NamedTuple):
    """The explained and background rows for a batch of trees, with sums and working memory."""

    n_columns: int
    level_counts: Any
    # The rows to explain, with shape (rows, covariates). ``totals`` has the same shape.
    explained: Any
    # The background rows, with shape (trees, rows per tree, covariates).
    background: Any
    totals: Any
    order_shares: Any
    # For each node of the current tree, the child to which the background row goes.
    other_child: Any
    # For each covariate, the row that supplies its value: _EITHER, _EXPLAINED or _BACKGROUND.
    source: Any
    # The nodes on the current path at which the explained and the background row go different ways.
    forks: Any
    # For each node in ``forks``, the running sum of positive or negative Shapley terms on entering
    # it.
    sums_at_fork: Any


def paired_shapley(
    trees: Trees,
    level_counts: np.ndarray,
    explained: np.ndarray,
    background: np.ndarray,
    n_threads: int,
) -> np.ndarray:
    """Shapley values of shape (n, p), from a background of shape (trees, rows per tree, p)."""
    counts = np.arange(len(level_counts) + 1)
    # Entry [s, t] is the Shapley weight (s - 1)! t! / (s + t)!.
    shares = beta(np.maximum(counts, 1)[:, None], counts + 1)
    explained, background = (
        np.ascontiguousarray(np.where(np.isnan(rows) & (level_counts > 0), level_counts, rows))
        for rows in (explained, background)
    )

    most_nodes = np.diff(trees.node_starts).max()

    def of_batch(first: int) -> np.ndarray:
        p = len(level_counts)
        batch, totals = background[first : first + _TREES_A_BATCH], np.zeros(explained.shape)
        memory = (
            np.zeros(most_nodes, np.int64),
            np.zeros(p, np.int64),
            np.zeros(p + 1, np.int64),
            np.zeros(p + 1),
        )
        _add_trees(trees, first, _Pairs(p, level_counts, explained, batch, totals, shares, *memory))
        return totals

    batches = in_threads(of_batch, range(0, trees.n_trees, _TREES_A_BATCH), n_threads)
    return np.sum(batches, axis=0) / (trees.n_trees * background.shape[1])


@kernel
def _add_trees(trees: Trees, first: int, pairs: _Pairs) -> None:
    n_trees, n_others, p = pairs.background.shape
    memory = pointers(pairs)
    for number in range(n_trees):
        tree = tree_at(pointers(trees), first + number)
        for position in range(number * n_others, (number + 1) * n_others):
            other = advance(memory.background, position * p)
            for node in range(tree.node_starts[1] - tree.node_starts[0]):
                if tree.column[node] != LEAF:
                    memory.other_child[node] = _child(tree, node, other, memory.level_counts)
            for row in range(len(pairs.explained)):
                own, totals = advance(memory.explained, row * p), advance(memory.totals, row * p)
                _add_pair(tree, memory, own, totals)


@step
def _add_pair(tree: Trees, pairs: _Pairs, own: Pointer, totals: Pointer) -> None:
    """Adds one tree's Shapley values for one explained row and one background row to ``totals``.

    It visits each leaf that some mixture of the two rows' values reaches. The path forks where the
    rows go different ways on a covariate that is not yet fixed. That covariate gets positive terms
    from the leaves on the explained row's side, and negative ones from those on the other side.
    """
    source, forks, sums_at_fork = pairs.source, pairs.forks, pairs.sums_at_fork
    node, n_forks, n_own, gains, losses = np.int64(0), 0, 0, 0.0, 0.0
    while True:
        while tree.column[node] != LEAF:
            column = tree.column[node]
            own_child = _child(tree, node, own, pairs.level_counts)
            other_child = pairs.other_child[node]
            # The node is always written to the stack, and kept only if the two rows part there.
            # That is faster than an ``if``.
            is_fork = (source[column] == _EITHER) & (own_child != other_child)
            forks[n_forks], sums_at_fork[n_forks] = node, gains
            source[column] += is_fork * _EXPLAINED
            n_forks, n_own = n_forks + is_fork, n_own + is_fork
            node = choose(source[column] == _BACKGROUND, other_child, own_child)
        n_other, width = n_forks - n_own, pairs.n_columns + 1
        gains += tree.value[node] * pairs.order_shares[n_own * width + n_other]
        losses += tree.value[node] * pairs.order_shares[n_other * width + n_own]
        while n_forks > 0 and source[tree.column[forks[n_forks - 1]]] == _BACKGROUND:
            n_forks -= 1
            column = tree.column[forks[n_forks]]
            totals[column] -= losses - sums_at_fork[n_forks]
            source[column] = _EITHER
        if n_forks == 0:
            return
        fork = forks[n_forks - 1]
        column = tree.column[fork]
        totals[column] += gains - sums_at_fork[n_forks - 1]
        sums_at_fork[n_forks - 1], source[column], n_own = losses, _BACKGROUND, n_own - 1
        node = pairs.other_child[fork]


@step
def _child(tree: Trees, node: int, row: Pointer, level_counts: Pointer) -> int:
    """The child of a node to which a row goes."""
    value = row[tree.column[node]]
    if level_counts[tree.column[node]] == 0:
        goes_left = (value <= tree.value[node]) | (
            np.isnan(value) & (tree.missing_go_left[node] > 0)
        )
    else:
        listed = advance(tree.levels, int(tree.value[node]))
        goes_left = False
        for position in range(1, listed[0] + 1):
            goes_left |= listed[position] == value
    return np.int64(tree.left[node]) + 1 - goes_left
