"""The conditional tree's default test of association, with an asymptotic chi-squared p-value."""

import math

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.association.chi_squared import minus_log_p
from pvrf_sim.forest.kernels.association.moments import (
    first_present,
    forget_moments,
    moments,
    scaled_values,
)
from pvrf_sim.forest.kernels.covariates import CATEGORY, INCOMPLETE, Covariates
from pvrf_sim.forest.kernels.cuts.gains import NO_CUT
from pvrf_sim.forest.kernels.cuts.grouping import group_rows
from pvrf_sim.forest.kernels.cuts.ordering import column_ranks
from pvrf_sim.forest.kernels.data import Node, Rules
from pvrf_sim.forest.kernels.machine.lanes import N_LANES
from pvrf_sim.forest.kernels.machine.scalars import choose
from pvrf_sim.forest.kernels.scratch import Scratch


@step
def score_by_association(data: Covariates, rules: Rules, node: Node, scratch: Scratch) -> None:
    """Fills ``scratch.scores`` with minus the log p-value of each candidate's test of association.

    If every covariate has one degree of freedom, the score is the test statistic, which ranks the
    candidates in the same order.
    """
    forget_moments(data, rules.mtry, scratch)
    for candidate in range(rules.mtry):
        share, df = association(data, scratch.candidates[candidate], node, scratch)
        statistic = (node.size - 1) * share
        if not statistic > 0:
            statistic = NO_CUT
        elif not data.all_have_one_df:
            statistic = minus_log_p(statistic, df)
        scratch.scores[candidate] = statistic


@step
def association(data: Covariates, column: int, node: Node, scratch: Scratch) -> tuple[float, int]:
    """The R squared of the node's response on one covariate, and its degrees of freedom."""
    if data.kinds[column] == CATEGORY:
        between, df = 0.0, -1
        groups = group_rows(column_ranks(data, column), data.n_ranks[column], node, scratch)
        for group in range(groups.n):
            size = scratch.group_sizes[group]
            between += scratch.group_sums[group] ** 2 * scratch.reciprocals[size]
            df += size > 0
        return between / node.sum_of_squares if df > 0 else 0.0, df
    if data.kinds[column] == INCOMPLETE:
        return _association_with_missing(data, column, node, scratch)
    total, squares, products = moments(data, column, node, scratch)
    spread = (squares - total * total * scratch.reciprocals[node.size]) * node.sum_of_squares
    return products * products / spread if spread > 0 else 0.0, 1


@step
def _association_with_missing(
    data: Covariates, column: int, node: Node, scratch: Scratch
) -> tuple[float, int]:
    """The R squared and degrees of freedom of a numeric covariate that has missing values.

    The response is regressed on a linear trend among the observed values and on an indicator of
    being missing. The two terms are uncorrelated, so their R squared values add. Each counts one
    degree of freedom if it varies in the node.
    """
    values = scaled_values(data, column)
    origin, n_present = first_present(values, node), 0
    total = squares = products = present_sum = 0.0
    for i in range(node.size):
        value, residual = values[node.rows[i] * N_LANES], scratch.residuals[i]
        is_present = not math.isnan(value)
        x = choose(is_present, value - origin, 0.0)
        total, squares, products = total + x, squares + x * x, products + x * residual
        n_present, present_sum = n_present + is_present, present_sum + is_present * residual
    mean, explained, df = total * scratch.reciprocals[n_present], 0.0, 0
    spread = squares - total * mean
    if spread > 0:
        explained, df = (products - mean * present_sum) ** 2 / spread, 1
    if 0 < n_present < node.size:
        weight = scratch.reciprocals[n_present] + scratch.reciprocals[node.size - n_present]
        explained, df = explained + present_sum**2 * weight, df + 1
    return explained / node.sum_of_squares, df
