"""The conditional tree's score for a candidate covariate: the evidence of an association."""

from pvrf_sim.compilation import outer_step, step
from pvrf_sim.forest.kernels.cuts import NO_CUT
from pvrf_sim.forest.kernels.data import CATEGORY, Covariates, Node, Scratch
from pvrf_sim.forest.kernels.ordering import group_rows
from pvrf_sim.forest.kernels.scores.chi_squared import minus_log_p
from pvrf_sim.forest.kernels.scores.moments import forget_moments, moments


@step
def score_by_association(data: Covariates, mtry: int, node: Node, scratch: Scratch) -> None:
    """The score is -log p; or the statistic, which ranks alike where all have one df."""
    forget_moments(data, mtry, scratch)
    for candidate in range(mtry):
        share, df = association(data, scratch.candidates[candidate], node, scratch)
        statistic = (node.size - 1) * share
        if not statistic > 0:
            statistic = NO_CUT
        elif data.any_category:
            statistic = minus_log_p(statistic, df)
        scratch.scores[candidate] = statistic


@outer_step
def association(data: Covariates, column: int, node: Node, scratch: Scratch) -> tuple[float, int]:
    """The share of the response's sum of squares that the column explains, and its df."""
    if data.kinds[column] == CATEGORY:
        n_groups = group_rows(data, column, node, scratch)
        between = 0.0
        for group in range(n_groups):
            between += scratch.group_sums[group] ** 2 / scratch.group_sizes[group]
        return between / node.sum_of_squares if n_groups > 1 else 0.0, n_groups - 1
    total, squares, products = moments(data, column, node, scratch)
    spread = (squares - total * total * scratch.reciprocals[node.size]) * node.sum_of_squares
    return products * products / spread if spread > 0 else 0.0, 1
