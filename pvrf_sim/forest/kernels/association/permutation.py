"""The conditional tree's permutation test of association, which the original paper uses.

The test statistic is the maximum over a covariate's standardised terms.
"""

import math

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.association.moments import first_present, scaled_values
from pvrf_sim.forest.kernels.covariates import BINARY, Covariates
from pvrf_sim.forest.kernels.cuts.gains import NO_CUT
from pvrf_sim.forest.kernels.cuts.grouping import group_by_slot
from pvrf_sim.forest.kernels.cuts.ordering import column_ranks
from pvrf_sim.forest.kernels.data import Node, Rules
from pvrf_sim.forest.kernels.machine.lanes import N_LANES
from pvrf_sim.forest.kernels.machine.scalars import Pointer, larger
from pvrf_sim.forest.kernels.sampling import draw_to_front
from pvrf_sim.forest.kernels.scratch import Scratch


@step
def score_by_permutation(data: Covariates, rules: Rules, node: Node, scratch: Scratch) -> None:
    """Scores each candidate by the number of permutations with a smaller statistic than observed.

    The observed statistic breaks ties. All candidates get the same permutations of the residuals,
    so that Monte Carlo error affects their p-values alike.
    """
    start = scratch.random_state[0]
    for candidate in range(rules.mtry):
        n_groups = _prepare(data, scratch.candidates[candidate], node, scratch)
        observed = _statistic(scratch.residuals, n_groups, node, scratch)
        scratch.scores[candidate] = NO_CUT
        if not observed > 0:
            continue
        scratch.random_state[0] = start
        for i in range(node.size):
            scratch.shuffled[i] = scratch.residuals[i]
        count = rules.n_permutations
        for _ in range(rules.n_permutations):
            draw_to_front(scratch.shuffled, node.size, node.size, scratch.random_state)
            count -= _statistic(scratch.shuffled, n_groups, node, scratch) >= observed * (1 - 1e-9)
        scratch.scores[candidate] = count + observed / (2 * node.sum_of_squares)


@step
def _prepare(data: Covariates, column: int, node: Node, scratch: Scratch) -> int:
    """Prepares one covariate for the permutation test, and returns its number of groups.

    A categorical covariate's rows are grouped by level. A numeric or binary covariate is
    standardised instead, and 0 is returned.
    """
    if data.has_levels[column] != 0 and data.kinds[column] != BINARY:
        return group_by_slot(column_ranks(data, column), data.n_ranks[column], node, scratch).n
    _standardise(scaled_values(data, column), node, scratch.gains, scratch.missing_dummy)
    return 0


@step
def _standardise(values: Pointer, node: Node, x: Pointer, dummy: Pointer) -> None:
    """Writes a standardised covariate to ``x``, and its scaled missingness indicator to ``dummy``.

    A missing value is replaced by the mean. Both have a sum of squares of 1 about their mean.
    """
    origin, n_missing, total, squares = first_present(values, node), 0, 0.0, 0.0
    for i in range(node.size):
        x[i] = values[node.rows[i] * N_LANES] - origin
        if math.isnan(x[i]):
            n_missing += 1
        else:
            total, squares = total + x[i], squares + x[i] * x[i]
    n_present = node.size - n_missing
    spread, dummy_spread = squares - total * total / n_present, n_missing * n_present / node.size
    scale = spread**-0.5 if spread > 0 else 0.0
    dummy_scale = dummy_spread**-0.5 if dummy_spread > 0 else 0.0
    for i in range(node.size):
        dummy[i] = dummy_scale if math.isnan(x[i]) else 0.0
        x[i] = 0.0 if math.isnan(x[i]) else (x[i] - total / n_present) * scale


@step
def _statistic(residuals: Pointer, n_groups: int, node: Node, scratch: Scratch) -> float:
    """The test statistic: the largest sum of squares that one term of the covariate explains.

    A categorical covariate's terms are the dummy variables of its ``n_groups`` levels. If
    ``n_groups`` is 0, the terms are a numeric covariate and its missingness indicator.
    """
    if n_groups == 0:
        trend = missing = 0.0
        for i in range(node.size):
            trend += scratch.gains[i] * residuals[i]
            missing += scratch.missing_dummy[i] * residuals[i]
        return larger(trend * trend, missing * missing)
    for group in range(n_groups):
        scratch.group_sums[group] = 0.0
    for i in range(node.size):
        scratch.group_sums[scratch.slots[i]] += residuals[i]
    best = 0.0
    for group in range(n_groups if n_groups > 1 else 0):
        size = scratch.group_sizes[group]
        weight = scratch.reciprocals[size] + scratch.reciprocals[node.size - size]
        best = larger(scratch.group_sums[group] ** 2 * weight, best)
    return best
