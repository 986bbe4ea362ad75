"""A node's sums of squares and cross-products, for eight covariates at once and only on demand."""

import math

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.covariates import Covariates
from pvrf_sim.forest.kernels.data import Node
from pvrf_sim.forest.kernels.machine.lanes import N_LANES, in_all_lanes, load_lanes, store_lanes
from pvrf_sim.forest.kernels.machine.scalars import Pointer, advance
from pvrf_sim.forest.kernels.scratch import Scratch


@step
def forget_moments(data: Covariates, mtry: int, scratch: Scratch) -> None:
    """Marks the candidates' cached sums as out of date, since they belong to an earlier node."""
    for candidate in range(mtry):
        scratch.block_is_ready[data.moment_lanes[scratch.candidates[candidate]] // N_LANES] = 0


@step
def moments(
    data: Covariates, column: int, node: Node, scratch: Scratch
) -> tuple[float, float, float]:
    """The sums of x, x squared and x times the residual over a node's rows, for covariate x.

    x is taken as the difference from the node's first row, so that a covariate near 1e9 keeps its
    variance and a constant one has exactly none.
    """
    block, lane = data.moment_lanes[column] // N_LANES, data.moment_lanes[column] % N_LANES
    sums = advance(scratch.moments, 3 * N_LANES * block)
    if scratch.block_is_ready[block] == 0:
        values = advance(data.moment_blocks, block * data.n_rows * N_LANES)
        origin = load_lanes(values, node.rows[0] * N_LANES)
        total = squares = products = in_all_lanes(0.0)
        for i in range(1, node.size):
            x = load_lanes(values, node.rows[i] * N_LANES) - origin
            total, squares = total + x, squares + x * x
            products = products + x * scratch.residuals[i]
        store_lanes(sums, 0, total)
        store_lanes(sums, N_LANES, squares)
        store_lanes(sums, 2 * N_LANES, products)
        scratch.block_is_ready[block] = 1
    return sums[lane], sums[N_LANES + lane], sums[2 * N_LANES + lane]


@step
def scaled_values(data: Covariates, column: int) -> Pointer:
    """A pointer to one covariate's scaled values; row i's value is at index ``i * N_LANES``."""
    block, lane = data.moment_lanes[column] // N_LANES, data.moment_lanes[column] % N_LANES
    return advance(data.moment_blocks, block * data.n_rows * N_LANES + lane)


@step
def first_present(values: Pointer, node: Node) -> float:
    """The first value among a node's rows that is not missing, or 0 if all are."""
    for i in range(node.size):
        if not math.isnan(values[node.rows[i] * N_LANES]):
            return values[node.rows[i] * N_LANES]
    return 0.0
