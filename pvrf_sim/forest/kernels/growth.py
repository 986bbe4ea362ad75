"""The loop that grows a tree depth first, for CART and conditional trees alike."""

import math
from typing import Any

import numpy as np

from pvrf_sim.basics.compilation import kernel, step
from pvrf_sim.forest.kernels.covariates import CATEGORY, Covariates
from pvrf_sim.forest.kernels.cuts.gains import NO_CUT, gain_only
from pvrf_sim.forest.kernels.data import ASYMPTOTIC, CART, PERMUTATION, ForestTask, Node, Rules
from pvrf_sim.forest.kernels.machine.lanes import N_LANES
from pvrf_sim.forest.kernels.machine.scalars import advance, pointers
from pvrf_sim.forest.kernels.partition import threshold
from pvrf_sim.forest.kernels.residuals import mean_of
from pvrf_sim.forest.kernels.sampling import draw_subsample
from pvrf_sim.forest.kernels.scratch import Scratch
from pvrf_sim.forest.kernels.sides import other_half
from pvrf_sim.forest.kernels.split_rules import (
    split_by_association,
    split_by_gain,
    split_by_permutation,
)
from pvrf_sim.forest.kernels.trees import LEAF, Trees, pop, push, tree_at


@kernel
def _grow_cart(
    data: Covariates, task: ForestTask, rules: Rules, scratch: Scratch, trees: Trees
) -> None:
    _grow_trees(
        split_by_gain,
        pointers(data),
        pointers(task),
        rules,
        pointers(scratch),
        pointers(trees),
        len(task.seeds),
    )


@kernel
def _grow_conditional(
    data: Covariates, task: ForestTask, rules: Rules, scratch: Scratch, trees: Trees
) -> None:
    _grow_trees(
        split_by_association,
        pointers(data),
        pointers(task),
        rules,
        pointers(scratch),
        pointers(trees),
        len(task.seeds),
    )


@kernel
def _grow_permuted(
    data: Covariates, task: ForestTask, rules: Rules, scratch: Scratch, trees: Trees
) -> None:
    _grow_trees(
        split_by_permutation,
        pointers(data),
        pointers(task),
        rules,
        pointers(scratch),
        pointers(trees),
        len(task.seeds),
    )


# The compiled function that grows trees, for each split rule. It fills ``trees`` with one tree per
# seed of the task. The functions are separate so that only the rules in use are compiled.
GROWING_KERNELS = {CART: _grow_cart, ASYMPTOTIC: _grow_conditional, PERMUTATION: _grow_permuted}


@step
def _grow_trees(
    split: Any,
    data: Covariates,
    task: ForestTask,
    rules: Rules,
    scratch: Scratch,
    trees: Trees,
    n_trees: int,
) -> None:
    for number in range(n_trees):
        seed = task.seeds[number]
        size = draw_subsample(
            task.frame, seed, scratch.clusters, scratch.rows, scratch.random_state
        )
        for column in range(data.n_columns):
            scratch.candidates[column] = column
        tree = tree_at(trees, number)
        n_nodes, n_levels = _grow_tree(split, data, task, rules, size, scratch, tree)
        tree.node_starts[1] = tree.node_starts[0] + n_nodes
        tree.level_starts[1] = tree.level_starts[0] + n_levels


@step
def _grow_tree(
    split: Any,
    data: Covariates,
    task: ForestTask,
    rules: Rules,
    n_rows: int,
    scratch: Scratch,
    tree: Trees,
) -> tuple[int, int]:
    """Grows one tree on the first ``n_rows`` of ``scratch.rows``, calling ``split`` at each node.

    Returns the number of its nodes, and the number of entries that it wrote to ``tree.levels``.
    """
    n_nodes, n_levels, half = 1, 0, n_rows + N_LANES
    n_pending = push(scratch.pending, np.int64(0), np.int64(0), np.int64(0), n_rows)
    while n_pending > 0:
        n_pending, number, first, size = pop(scratch.pending, n_pending)
        rows, start = advance(scratch.rows, first), other_half(first, half)
        min_leaf = max(rules.min_leaf, math.ceil(rules.min_leaf_share * size))
        children, levels = advance(scratch.rows, start), advance(tree.levels, n_levels)
        node = Node(rows, size, min_leaf, 0.0, children, levels)
        column, cut = LEAF, gain_only(NO_CUT)
        if size >= max(rules.min_split, 2 * min_leaf):
            column, cut = split(data, task, rules, node, scratch)
        if column == LEAF:
            tree.column[number], tree.left[number] = LEAF, 0
            tree.value[number] = mean_of(task.response, node) * task.unit
            continue
        tree.column[number], tree.left[number] = column, n_nodes
        tree.missing_go_left[number] = cut.missing_go_left
        if data.kinds[column] == CATEGORY:
            tree.value[number] = n_levels
            n_levels += levels[0] + 1
        else:
            tree.value[number] = threshold(data, column, cut, rules.split_rule == CART)
        n_right = size - cut.n_left
        n_pending = push(scratch.pending, n_pending, n_nodes + 1, start + cut.n_left, n_right)
        n_pending = push(scratch.pending, n_pending, n_nodes, start, cut.n_left)
        n_nodes += 2
    return n_nodes, n_levels
