"""The conditional tree's score for a candidate covariate: the evidence of an association."""

from pvrf_sim.compilation import step
from pvrf_sim.forest.chi_squared import minus_log_p
from pvrf_sim.forest.cuts import NO_CUT
from pvrf_sim.forest.data import CATEGORY, Covariates, Node, Scratch
from pvrf_sim.forest.machine import N_LANES, advance, in_all_lanes, load_lanes, store_lanes
from pvrf_sim.forest.ordering import group_rows


@step
def score_by_association(data: Covariates, mtry: int, node: Node, scratch: Scratch) -> None:
    """The score is -log p; or the statistic, which ranks alike where all have one df."""
    for candidate in range(mtry):
        scratch.block_is_ready[scratch.candidates[candidate] // N_LANES] = False
    for candidate in range(mtry):
        share, df = association(data, scratch.candidates[candidate], node, scratch)
        statistic = (node.size - 1) * share
        if not statistic > 0:
            statistic = NO_CUT
        elif data.any_category:
            statistic = minus_log_p(statistic, df)
        scratch.scores[candidate] = statistic


@step
def association(data: Covariates, column: int, node: Node, scratch: Scratch) -> tuple[float, int]:
    """The share of the response's sum of squares that the column explains, and its df."""
    if data.kinds[column] == CATEGORY:
        n_groups = group_rows(data, column, node, scratch)
        between = 0.0
        for group in range(n_groups):
            between += scratch.group_sums[group] ** 2 / scratch.group_sizes[group]
        return between / node.sum_of_squares if n_groups > 1 else 0.0, n_groups - 1
    block = column // N_LANES
    if scratch.block_is_ready[block] == 0:
        _sum_moments(data, block, node, scratch)
        scratch.block_is_ready[block] = True
    moments = advance(scratch.moments, 3 * N_LANES * block + column % N_LANES)
    total, squares, products = moments[0], moments[N_LANES], moments[2 * N_LANES]
    spread = (squares - total * total * scratch.reciprocals[node.size]) * node.sum_of_squares
    return products * products / spread if spread > 0 else 0.0, 1


@step
def _sum_moments(data: Covariates, block: int, node: Node, scratch: Scratch) -> None:
    """Sums of x, x*x and x*residual for a block of columns.

    x counts from the node's first row, so that a covariate near 1e9 keeps its variance and a
    constant one has exactly none.
    """
    values = advance(data.scaled, block * data.n_rows * N_LANES)
    origin = load_lanes(values, node.rows[0] * N_LANES)
    total = squares = products = in_all_lanes(0.0)
    for i in range(1, node.size):
        x = load_lanes(values, node.rows[i] * N_LANES) - origin
        total, squares = total + x, squares + x * x
        products = products + x * in_all_lanes(scratch.residuals[i])
    store_lanes(scratch.moments, 3 * N_LANES * block, total)
    store_lanes(scratch.moments, 3 * N_LANES * block + N_LANES, squares)
    store_lanes(scratch.moments, 3 * N_LANES * block + 2 * N_LANES, products)
