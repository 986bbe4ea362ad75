"""The paper's variant of the conditional tree's test: a maximum statistic, and permutations."""

import math

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.covariates import BINARY, Covariates
from pvrf_sim.forest.kernels.cuts.gains import NO_CUT
from pvrf_sim.forest.kernels.cuts.grouping import group_by_slot
from pvrf_sim.forest.kernels.cuts.ordering import column_ranks
from pvrf_sim.forest.kernels.data import Node, Rules, Scratch
from pvrf_sim.forest.kernels.machine.lanes import N_LANES
from pvrf_sim.forest.kernels.machine.scalars import Pointer, larger
from pvrf_sim.forest.kernels.sampling import draw_to_front
from pvrf_sim.forest.kernels.scores.moments import first_present, scaled_values


@step
def score_by_permutation(data: Covariates, rules: Rules, node: Node, scratch: Scratch) -> None:
    """The score counts the permutations with a smaller statistic; the statistic breaks ties.

    Every candidate meets the same permutations, so that chance moves their p-values together.
    """
    start = scratch.counter[0]
    for candidate in range(rules.mtry):
        n_groups = _prepare(data, scratch.candidates[candidate], node, scratch)
        observed = _statistic(scratch.residuals, n_groups, node, scratch)
        scratch.scores[candidate] = NO_CUT
        if not observed > 0:
            continue
        scratch.counter[0] = start
        for i in range(node.size):
            scratch.shuffled[i] = scratch.residuals[i]
        count = rules.n_permutations
        for _ in range(rules.n_permutations):
            draw_to_front(scratch.shuffled, node.size, node.size, scratch.counter)
            count -= _statistic(scratch.shuffled, n_groups, node, scratch) >= observed * (1 - 1e-9)
        scratch.scores[candidate] = count + observed / (2 * node.sum_of_squares)


@step
def _prepare(data: Covariates, column: int, node: Node, scratch: Scratch) -> int:
    """Groups a category and returns its levels, or standardises a number and returns 0."""
    if data.has_levels[column] != 0 and data.kinds[column] != BINARY:
        return group_by_slot(column_ranks(data, column), data.n_ranks[column], node, scratch).n
    _standardise(scaled_values(data, column), node, scratch.gains, scratch.blank_dummy)
    return 0


@step
def _standardise(values: Pointer, node: Node, x: Pointer, dummy: Pointer) -> None:
    """A number and the dummy of its blanks, each scaled to length 1. A blank takes the mean."""
    origin, n_blank, total, squares = first_present(values, node), 0, 0.0, 0.0
    for i in range(node.size):
        x[i] = values[node.rows[i] * N_LANES] - origin
        if math.isnan(x[i]):
            n_blank += 1
        else:
            total, squares = total + x[i], squares + x[i] * x[i]
    n_present = node.size - n_blank
    spread, dummy_spread = squares - total * total / n_present, n_blank * n_present / node.size
    scale = spread**-0.5 if spread > 0 else 0.0
    dummy_scale = dummy_spread**-0.5 if dummy_spread > 0 else 0.0
    for i in range(node.size):
        dummy[i] = dummy_scale if math.isnan(x[i]) else 0.0
        x[i] = 0.0 if math.isnan(x[i]) else (x[i] - total / n_present) * scale


@step
def _statistic(residuals: Pointer, n_groups: int, node: Node, scratch: Scratch) -> float:
    """The sum of squares that the number, or the strongest of the dummies, explains."""
    if n_groups == 0:
        trend = blanks = 0.0
        for i in range(node.size):
            trend += scratch.gains[i] * residuals[i]
            blanks += scratch.blank_dummy[i] * residuals[i]
        return larger(trend * trend, blanks * blanks)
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
