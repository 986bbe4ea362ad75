"""A node's mean response, and its rows' distances from it."""

from typing import Any

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.covariates import Covariates
from pvrf_sim.forest.kernels.data import Node, Scratch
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
from pvrf_sim.forest.kernels.machine.scalars import Pointer


@step
def from_first(response: Pointer, node: Node, first: int, zero: Any) -> Lanes:
    """Responses less the first row's, so that equal ones give exactly 0; and 0 past the last."""
    values = gather(response, node.rows, first) - response[node.rows[0]]
    return where(counting_from(first) < node.size, values, zero)


@step
def mean_of(response: Pointer, node: Node) -> float:
    total = 0.0
    for first in range(0, node.size, N_LANES):
        total = add_in_order(total, from_first(response, node, first, 0.0))
    return response[node.rows[0]] + total / node.size


@step
def centred(data: Covariates, response: Pointer, node: Node, scratch: Scratch) -> Node:
    """Fills the residuals, and returns the node with their sum of squares.

    Rounding orders levels with equal means, which matters where a limit on the leaves binds. A sum
    in the rows' order is slower, but keeps the trees that a seed has always given.
    """
    in_order = data.any_category and node.min_leaf > 1
    residuals, total = scratch.residuals, 0.0
    sums = squares = in_all_lanes(0.0)
    for first in range(0, node.size, N_LANES):
        values = from_first(response, node, first, 0.0)
        sums, squares = sums + values, squares + values * values
        store_lanes(residuals, first, values)
    for i in range(node.size if in_order else 0):
        total += residuals[i]
    total = total if in_order else sum_of(sums)
    shift = total / node.size
    for first in range(0, node.size, N_LANES):
        store_lanes(residuals, first, load_lanes(residuals, first) - shift)
    sum_of_squares = sum_of(squares) - total * shift
    return Node(node.rows, node.size, node.min_leaf, sum_of_squares, node.children, node.levels)
