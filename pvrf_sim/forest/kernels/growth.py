"""The growing loop that both algorithms share."""

import math

import numpy as np

from pvrf_sim.compilation import kernel, outer_step, step
from pvrf_sim.forest.kernels.cuts import NO_CUT, first_maximum
from pvrf_sim.forest.kernels.data import (
    ASYMPTOTIC,
    CART,
    CATEGORY,
    Covariates,
    Node,
    Rules,
    Scratch,
    Task,
)
from pvrf_sim.forest.kernels.machine import Pointer, advance, pointers
from pvrf_sim.forest.kernels.sampling import draw_subsample, draw_to_front
from pvrf_sim.forest.kernels.scores.cart import score_by_gain
from pvrf_sim.forest.kernels.scores.conditional import score_by_association
from pvrf_sim.forest.kernels.scores.permutation import score_by_permutation
from pvrf_sim.forest.kernels.splitting import Split, split_in_order, split_node
from pvrf_sim.forest.kernels.trees import LEAF, Trees, pop, push, tree_at

# Where the best covariate has no admissible cut, the second best is tried.
_SPLIT_TRIES = 2


@kernel
def grow_trees(data: Covariates, task: Task, rules: Rules, scratch: Scratch, trees: Trees) -> None:
    """Fills ``trees`` with one tree for each seed."""
    memory, grown = pointers(scratch), pointers(trees)
    for number in range(len(task.seeds)):
        seed = task.seeds[number]
        draw_subsample(task.eligible, rules.n_sampled, seed, memory.rows, memory.counter)
        for column in range(data.n_columns):
            memory.candidates[column] = column
        tree = tree_at(grown, number)
        n_nodes, n_levels = _grow_tree(pointers(data), pointers(task), rules, memory, tree)
        grown.node_starts[number + 1] = grown.node_starts[number] + n_nodes
        grown.level_starts[number + 1] = grown.level_starts[number] + n_levels


@outer_step
def _grow_tree(
    data: Covariates, task: Task, rules: Rules, scratch: Scratch, tree: Trees
) -> tuple[int, int]:
    n_nodes, n_levels = 1, 0
    n_pending = push(scratch.pending, np.int64(0), np.int64(0), np.int64(0), rules.n_sampled)
    while n_pending > 0:
        n_pending, number, first, size = pop(scratch.pending, n_pending)
        rows = advance(scratch.rows, first)
        mean, sum_of_squares = _centre(task.response, rows, size, scratch.residuals)
        tree.column[number], tree.left[number], tree.value[number] = LEAF, 0, mean * task.unit
        min_leaf = max(rules.min_leaf, math.ceil(rules.min_leaf_share * size))
        if size < max(rules.min_split, 2 * min_leaf) or sum_of_squares <= 0:
            continue
        node, levels = Node(rows, size, min_leaf, sum_of_squares), advance(tree.levels, n_levels)
        column, split = _choose_split(data, rules, node, scratch, levels)
        if split.n_left == 0:
            continue
        tree.column[number], tree.left[number] = column, n_nodes
        if data.kinds[column] == CATEGORY:
            tree.value[number] = n_levels
            n_levels += levels[0] + 1
        else:
            tree.value[number] = _threshold(data, column, split, rules.chooser == CART)
        n_right = size - split.n_left
        n_pending = push(scratch.pending, n_pending, n_nodes + 1, first + split.n_left, n_right)
        n_pending = push(scratch.pending, n_pending, n_nodes, first, split.n_left)
        n_nodes += 2
    return n_nodes, n_levels


@step
def _centre(response: Pointer, rows: Pointer, size: int, residuals: Pointer) -> tuple[float, float]:
    """The node's mean and sum of squares. The latter is exactly 0 for a constant response."""
    origin, total, squares = response[rows[0]], 0.0, 0.0
    for i in range(size):
        residuals[i] = response[rows[i]] - origin
        total, squares = total + residuals[i], squares + residuals[i] * residuals[i]
    shift = total / size
    for i in range(size):
        residuals[i] -= shift
    return origin + shift, squares - total * shift


@outer_step
def _choose_split(
    data: Covariates, rules: Rules, node: Node, scratch: Scratch, levels: Pointer
) -> tuple[int, Split]:
    draw_to_front(scratch.candidates, data.n_columns, rules.mtry, scratch.counter)
    ordered, n_left = -1, 0
    if rules.chooser == CART:
        ordered, n_left = score_by_gain(data, rules.mtry, node, scratch)
    elif rules.chooser == ASYMPTOTIC:
        score_by_association(data, rules.mtry, node, scratch)
    else:
        score_by_permutation(data, rules, node, scratch)
    for _ in range(_SPLIT_TRIES):
        best = first_maximum(scratch.scores, rules.mtry)
        if best < 0:
            break
        if best == ordered:
            split = split_in_order(n_left, node, scratch)
        else:
            split = split_node(data, scratch.candidates[best], node, scratch, levels)
        if split.n_left > 0:
            return scratch.candidates[best], split
        scratch.scores[best] = NO_CUT
    return 0, Split(0, 0, 0)


@step
def _threshold(data: Covariates, column: int, split: Split, midway: bool) -> float:
    below = data.values[split.row_below * data.n_columns + column]
    above = data.values[split.row_above * data.n_columns + column]
    middle = below / 2 + above / 2
    # Between adjacent floats the middle can round up, which would send both left.
    return middle if midway and below <= middle < above else below
