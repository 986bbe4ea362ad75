"""How trees are stored, and the stack with which kernels visit their nodes."""

from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.machine.scalars import Pointer, advance

LEAF = -1


class Trees(NamedTuple):
    """The nodes of all trees, end to end. Tree t starts with its root at ``node_starts[t]``.

    A node whose ``column`` is LEAF predicts its ``value``. Any other has its children at ``left``
    and ``left + 1``, counted from the tree's root, and sends a row to the left child as follows.

    - On a number, a binary or an ordered category, a row goes left if its code is at most
      ``value``. A missing value goes left if ``missing_go_left``. ``value`` is infinite for the
      split that separates the missing values from all others.
    - On an unordered category, a row goes left if its code is in a list of levels. The list starts
      at ``levels[level_starts[t] + int(value)]`` with its length. The left child is the smaller,
      so a level that the node never saw goes to the larger. "Missing" is the level after the last.
    """

    column: Any
    left: Any
    value: Any
    missing_go_left: Any
    levels: Any
    node_starts: Any
    level_starts: Any

    @property
    def n_trees(self) -> int:
        return len(self.node_starts) - 1

    def rescaled(self, intercept: float, slope: float) -> "Trees":
        """A copy of the trees in which every leaf's value v is ``intercept + slope * v``."""
        is_leaf, value = self.column == LEAF, self.value.copy()
        value[is_leaf] = intercept + slope * value[is_leaf]
        return self._replace(value=value)


def routing_columns(codes: np.ndarray, level_counts: np.ndarray) -> np.ndarray:
    """The covariates in shape (copies, p, n), recoded so that missing values need no special test.

    In the first copy a missing number is NaN, which goes right at any threshold. In the second it
    is -inf, which goes left. Complete data have only one copy. A missing value of an unordered
    covariate is coded as one more level.
    """
    columns = np.array(codes.T, order="C")
    missing = np.isnan(columns)
    if not missing.any():
        return columns[None]
    n_levels = level_counts[:, None]
    fills = [np.where(n_levels > 0, n_levels, number) for number in (np.nan, -np.inf)]
    return np.array([np.where(missing, fill, columns) for fill in fills])


def empty_trees(n_trees: int, nodes_per_tree: int, levels_per_tree: int) -> Trees:
    nodes = n_trees * nodes_per_tree
    return Trees(
        column=np.empty(nodes, np.int32),
        left=np.empty(nodes, np.int32),
        value=np.empty(nodes),
        missing_go_left=np.zeros(nodes, np.uint8),
        levels=np.empty(n_trees * levels_per_tree, np.int32),
        node_starts=np.zeros(n_trees + 1, np.int64),
        level_starts=np.zeros(n_trees + 1, np.int64),
    )


def join_trees(batches: list[Trees]) -> Trees:
    """Concatenates batches of trees, and drops the space that was allocated but not used."""
    node_counts = np.concatenate([[0], *(np.diff(batch.node_starts) for batch in batches)])
    level_counts = np.concatenate([[0], *(np.diff(batch.level_starts) for batch in batches)])
    by_node = {
        name: np.concatenate([getattr(batch, name)[: batch.node_starts[-1]] for batch in batches])
        for name in ("column", "left", "value", "missing_go_left")
    }
    return Trees(
        **by_node,
        levels=np.concatenate([batch.levels[: batch.level_starts[-1]] for batch in batches]),
        node_starts=np.cumsum(node_counts),
        level_starts=np.cumsum(level_counts),
    )


@step
def tree_at(trees: Trees, number: int) -> Trees:
    """The arrays of ``trees``, as pointers that start at tree ``number``."""
    root = trees.node_starts[number]
    return Trees(
        advance(trees.column, root),
        advance(trees.left, root),
        advance(trees.value, root),
        advance(trees.missing_go_left, root),
        advance(trees.levels, trees.level_starts[number]),
        advance(trees.node_starts, number),
        advance(trees.level_starts, number),
    )


@step
def push(pending: Pointer, height: int, node: int, first_row: int, size: int) -> int:
    """Pushes a node's number, first row and size on a stack, and returns the stack's height."""
    pending[height], pending[height + 1], pending[height + 2] = node, first_row, size
    return height + 3


@step
def pop(pending: Pointer, height: int) -> tuple[int, Any, Any, Any]:
    """Pops a node from the stack. Returns the new height, and its number, first row and size."""
    top = advance(pending, height - 3)
    return height - 3, np.int64(top[0]), np.int64(top[1]), np.int64(top[2])
