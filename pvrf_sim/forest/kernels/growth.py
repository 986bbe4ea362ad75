"""The growing loop that both algorithms share."""

import math
from typing import Any

import numpy as np

from pvrf_sim.basics.compilation import kernel, step
from pvrf_sim.forest.kernels.choosers import (
    choose_by_association,
    choose_by_gain,
    choose_by_permutation,
)
from pvrf_sim.forest.kernels.covariates import CATEGORY, Covariates
from pvrf_sim.forest.kernels.cuts.gains import NO_CUT, gain_only
from pvrf_sim.forest.kernels.data import ASYMPTOTIC, CART, PERMUTATION, Node, Rules, Scratch, Task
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
from pvrf_sim.forest.kernels.sides import other_half
from pvrf_sim.forest.kernels.trees import LEAF, Trees, pop, push, tree_at


@kernel
def _grow_cart(data: Covariates, task: Task, rules: Rules, scratch: Scratch, trees: Trees) -> None:
    _grow_trees(
        choose_by_gain,
        pointers(data),
        pointers(task),
        rules,
        pointers(scratch),
        pointers(trees),
        len(task.seeds),
    )


@kernel
def _grow_conditional(
    data: Covariates, task: Task, rules: Rules, scratch: Scratch, trees: Trees
) -> None:
    _grow_trees(
        choose_by_association,
        pointers(data),
        pointers(task),
        rules,
        pointers(scratch),
        pointers(trees),
        len(task.seeds),
    )


@kernel
def _grow_permuted(
    data: Covariates, task: Task, rules: Rules, scratch: Scratch, trees: Trees
) -> None:
    _grow_trees(
        choose_by_permutation,
        pointers(data),
        pointers(task),
        rules,
        pointers(scratch),
        pointers(trees),
        len(task.seeds),
    )


# Each fills ``trees`` with one tree for each seed. They are apart so that each is compiled alone.
GROWING_KERNELS = {CART: _grow_cart, ASYMPTOTIC: _grow_conditional, PERMUTATION: _grow_permuted}


@step
def _grow_trees(
    choose: Any,
    data: Covariates,
    task: Task,
    rules: Rules,
    scratch: Scratch,
    trees: Trees,
    n_trees: int,
) -> None:
    for number in range(n_trees):
        seed = task.seeds[number]
        size = draw_subsample(task.pool, seed, scratch.clusters, scratch.rows, scratch.counter)
        for column in range(data.n_columns):
            scratch.candidates[column] = column
        tree = tree_at(trees, number)
        n_nodes, n_levels = _grow_tree(choose, data, task, rules, size, scratch, tree)
        tree.node_starts[1] = tree.node_starts[0] + n_nodes
        tree.level_starts[1] = tree.level_starts[0] + n_levels


@step
def _grow_tree(
    choose: Any,
    data: Covariates,
    task: Task,
    rules: Rules,
    n_rows: int,
    scratch: Scratch,
    tree: Trees,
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
            draw_to_front(scratch.candidates, data.n_columns, rules.mtry, scratch.counter)
            column, cut = choose(data, rules, node, scratch)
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
