"""The paper's variant of the conditional tree's test: a maximum statistic, and permutations."""

from pvrf_sim.compilation import outer_step, step
from pvrf_sim.forest.kernels.cuts import NO_CUT
from pvrf_sim.forest.kernels.data import BINARY, Covariates, Node, Rules, Scratch
from pvrf_sim.forest.kernels.machine import N_LANES, Pointer, advance, larger
from pvrf_sim.forest.kernels.ordering import group_rows
from pvrf_sim.forest.kernels.sampling import draw_to_front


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


@outer_step
def _prepare(data: Covariates, column: int, node: Node, scratch: Scratch) -> int:
    """Groups a category and returns its levels, or standardises a number and returns 0."""
    if data.has_levels[column] != 0 and data.kinds[column] != BINARY:
        return group_rows(data, column, node, scratch)
    block, lane = data.lanes[column] // N_LANES, data.lanes[column] % N_LANES
    values = advance(data.blocks, block * data.n_rows * N_LANES + lane)
    x, total, squares = scratch.gains, 0.0, 0.0
    for i in range(node.size):
        x[i] = values[node.rows[i] * N_LANES] - values[node.rows[0] * N_LANES]
        total, squares = total + x[i], squares + x[i] * x[i]
    spread = squares - total * total / node.size
    scale = spread**-0.5 if spread > 0 else 0.0
    for i in range(node.size):
        x[i] = (x[i] - total / node.size) * scale
    return 0


@step
def _statistic(residuals: Pointer, n_groups: int, node: Node, scratch: Scratch) -> float:
    """The sum of squares that the number, or the strongest of the dummies, explains."""
    if n_groups == 0:
        total = 0.0
        for i in range(node.size):
            total += scratch.gains[i] * residuals[i]
        return total * total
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
