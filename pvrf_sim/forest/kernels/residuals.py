"""A node's mean response, and its residuals: the responses minus that mean."""

from typing import Any

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.covariates import Covariates
from pvrf_sim.forest.kernels.data import Node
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
from pvrf_sim.forest.kernels.scratch import Scratch


@step
def less_first_response(response: Pointer, node: Node, first: int, zero: Any) -> Lanes:
    """Eight of a node's responses, from index ``first``, each minus the node's first response.

    Equal responses thus give exactly 0. Positions past the node's last row hold ``zero``.
    """
    values = gather(response, node.rows, first) - response[node.rows[0]]
    return where(counting_from(first) < node.size, values, zero)


@step
def mean_of(response: Pointer, node: Node) -> float:
    total = 0.0
    for first in range(0, node.size, N_LANES):
        total = add_in_order(total, less_first_response(response, node, first, 0.0))
    return response[node.rows[0]] + total / node.size


@step
def centred(data: Covariates, response: Pointer, node: Node, scratch: Scratch) -> Node:
    """Fills ``scratch.residuals``, and returns the node with its sum of squared residuals.

    Rounding decides the order of levels whose means are equal, and with a minimum leaf size that
    order can change a split. In that case the mean is summed row by row, which is slower, so that a
    seed gives the same trees as in earlier releases.
    """
    in_order = data.any_category and node.min_leaf > 1
    residuals, total = scratch.residuals, 0.0
    sums = squares = in_all_lanes(0.0)
    for first in range(0, node.size, N_LANES):
        values = less_first_response(response, node, first, 0.0)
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
