"""The growing loop that both algorithms share."""

import math
from typing import Any

import numpy as np

from pvrf_sim.basics.compilation import kernel, outer_step, step
from pvrf_sim.forest.kernels.covariates import CATEGORY, DISTINCT, Covariates
from pvrf_sim.forest.kernels.cuts.gains import NO_CUT, TIE, Cut, first_maximum, gain_only
from pvrf_sim.forest.kernels.cuts.pairs import cut_by_pairs, gain_by_pairs, suits_pairs
from pvrf_sim.forest.kernels.cuts.search import cut_distinct, find_cut
from pvrf_sim.forest.kernels.data import ASYMPTOTIC, CART, Node, Rules, Scratch, Task
from pvrf_sim.forest.kernels.machine.lanes import (
    N_LANES,
    Lanes,
    add_in_order,
    counting_from,
    gather,
    in_all_lanes,
    load_lanes,
    store_lanes,
    sum_of,
    where,
)
from pvrf_sim.forest.kernels.machine.scalars import Pointer, advance, pointers
from pvrf_sim.forest.kernels.partition import partition, threshold
from pvrf_sim.forest.kernels.sampling import draw_subsample, draw_to_front
from pvrf_sim.forest.kernels.scores.cart import score_by_gain
from pvrf_sim.forest.kernels.scores.conditional import score_by_association
from pvrf_sim.forest.kernels.scores.lane_sort import suits_sorting
from pvrf_sim.forest.kernels.scores.permutation import score_by_permutation
from pvrf_sim.forest.kernels.sides import other_half
from pvrf_sim.forest.kernels.trees import LEAF, Trees, pop, push, tree_at

# Where the best covariate has no admissible cut, the second best is tried.
_CONDITIONAL_TRIES = 2


@kernel
def grow_trees(data: Covariates, task: Task, rules: Rules, scratch: Scratch, trees: Trees) -> None:
    """Fills ``trees`` with one tree for each seed."""
    memory, grown, pool = pointers(scratch), pointers(trees), pointers(task.pool)
    for number in range(len(task.seeds)):
        size = draw_subsample(
            pool, task.seeds[number], memory.clusters, memory.rows, memory.counter
        )
        for column in range(data.n_columns):
            memory.candidates[column] = column
        tree = tree_at(grown, number)
        n_nodes, n_levels = _grow_tree(pointers(data), pointers(task), rules, size, memory, tree)
        grown.node_starts[number + 1] = grown.node_starts[number] + n_nodes
        grown.level_starts[number + 1] = grown.level_starts[number] + n_levels


@outer_step
def _grow_tree(
    data: Covariates, task: Task, rules: Rules, n_rows: int, scratch: Scratch, tree: Trees
) -> tuple[int, int]:
    n_nodes, n_levels, half = 1, 0, n_rows + N_LANES
    n_pending = push(scratch.pending, np.int64(0), np.int64(0), np.int64(0), n_rows)
    while n_pending > 0:
        n_pending, number, first, size = pop(scratch.pending, n_pending)
        rows, start = advance(scratch.rows, first), other_half(first, half)
        min_leaf = max(rules.min_leaf, math.ceil(rules.min_leaf_share * size))
        may_split = size >= max(rules.min_split, 2 * min_leaf)
        in_order = data.any_category and min_leaf > 1
        squares = _centre(task.response, rows, size, in_order, scratch) if may_split else 0.0
        children, levels = advance(scratch.rows, start), advance(tree.levels, n_levels)
        node = Node(rows, size, min_leaf, squares, children, levels)
        column, cut = LEAF, gain_only(NO_CUT)
        if squares > 0:
            column, cut = _choose_cut(data, rules, node, scratch)
        if column == LEAF:
            tree.column[number], tree.left[number] = LEAF, 0
            tree.value[number] = _mean(task.response, rows, size) * task.unit
            continue
        partition(data, column, cut, node, scratch)
        tree.column[number], tree.left[number] = column, n_nodes
        tree.blanks_go_left[number] = cut.blanks_go_left
        if data.kinds[column] == CATEGORY:
            tree.value[number] = n_levels
            n_levels += levels[0] + 1
        else:
            tree.value[number] = threshold(data, column, cut, rules.chooser == CART)
        n_right = size - cut.n_left
        n_pending = push(scratch.pending, n_pending, n_nodes + 1, start + cut.n_left, n_right)
        n_pending = push(scratch.pending, n_pending, n_nodes, start, cut.n_left)
        n_nodes += 2
    return n_nodes, n_levels


@step
def _from_first(response: Pointer, rows: Pointer, size: int, first: int) -> Lanes:
    """Responses less the first row's, so that equal ones give exactly 0; and 0 past the last."""
    values = gather(response, rows, first) - response[rows[0]]
    return where(counting_from(first) < size, values, 0.0)


@step
def _mean(response: Pointer, rows: Pointer, size: int) -> float:
    total = 0.0
    for first in range(0, size, N_LANES):
        total = add_in_order(total, _from_first(response, rows, size, first))
    return response[rows[0]] + total / size


@step
def _centre(response: Pointer, rows: Pointer, size: int, in_order: bool, scratch: Scratch) -> float:
    """Fills the residuals, and returns their sum of squares.

    Rounding orders levels with equal means, which matters where a limit on the leaves binds. A sum
    ``in_order`` is slower, but keeps the trees that a seed has always given.
    """
    residuals, total = scratch.residuals, 0.0
    sums = squares = in_all_lanes(0.0)
    for first in range(0, size, N_LANES):
        values = _from_first(response, rows, size, first)
        sums, squares = sums + values, squares + values * values
        store_lanes(residuals, first, values)
    for i in range(size if in_order else 0):
        total += residuals[i]
    total = total if in_order else sum_of(sums)
    shift = total / size
    for first in range(0, size, N_LANES):
        store_lanes(residuals, first, load_lanes(residuals, first) - shift)
    return sum_of(squares) - total * shift


@outer_step
def _choose_cut(data: Covariates, rules: Rules, node: Node, scratch: Scratch) -> tuple[Any, Cut]:
    """The column and its cut, or LEAF.

    The best score is only a promise: CART's can be too high where a column has ties, and a
    p-value does not say that a cut is admissible. Where it is not kept, the next best has its turn.
    """
    known, cut = _score_candidates(data, rules, node, scratch)
    tries = 2 * rules.mtry if rules.chooser == CART else _CONDITIONAL_TRIES
    for _ in range(tries):
        best = first_maximum(scratch.scores, rules.mtry)
        if best < 0:
            break
        if best != known:
            cut = _cut_of(data, rules, best, node, scratch)
        if cut.gain >= (scratch.scores[best] * (1 - TIE) if rules.chooser == CART else 0):
            return np.int64(scratch.candidates[best]), cut
        known, scratch.scores[best] = best, cut.gain
    return LEAF, cut


@outer_step
def _cut_of(data: Covariates, rules: Rules, candidate: int, node: Node, scratch: Scratch) -> Cut:
    column = scratch.candidates[candidate]
    if suits_pairs(data, column, node):
        gain = scratch.scores[candidate]  # CART has compared the pairs already
        if rules.chooser != CART or suits_sorting(data, rules.mtry, node):
            gain = gain_by_pairs(data, candidate, node, scratch)
        return cut_by_pairs(data, candidate, gain, node, scratch)
    if data.kinds[column] == DISTINCT:
        return cut_distinct(data, column, node, scratch)
    return find_cut(data, column, node, scratch, NO_CUT)


@outer_step
def _score_candidates(
    data: Covariates, rules: Rules, node: Node, scratch: Scratch
) -> tuple[int, Cut]:
    """Draws the candidates and fills their scores. Returns one whose cut is known, or -1."""
    draw_to_front(scratch.candidates, data.n_columns, rules.mtry, scratch.counter)
    if rules.chooser == CART:
        return score_by_gain(data, rules.mtry, node, scratch)
    if rules.chooser == ASYMPTOTIC:
        score_by_association(data, rules.mtry, node, scratch)
    else:
        score_by_permutation(data, rules, node, scratch)
    return -1, gain_only(NO_CUT)
