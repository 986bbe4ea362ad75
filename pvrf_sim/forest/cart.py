"""CART's score for a candidate covariate: the gain of its best cut."""

from pvrf_sim.compilation import step
from pvrf_sim.forest.cuts import NO_CUT, best_cut, best_subset, binary_gain
from pvrf_sim.forest.data import BINARY, CATEGORY, DISTINCT, Covariates, Node, Scratch
from pvrf_sim.forest.machine import N_LANES, advance, in_all_lanes, larger, load_lanes, store_lanes
from pvrf_sim.forest.ordering import group_rows, mark_ranks, slot_of


@step
def score_by_gain(data: Covariates, mtry: int, node: Node, scratch: Scratch) -> None:
    """Covariates without ties wait in lanes, and are scanned several at once."""
    n_waiting = 0
    for candidate in range(mtry):
        column = scratch.candidates[candidate]
        if data.kinds[column] == DISTINCT:
            _order_into_lane(data, column, n_waiting, node, scratch)
            scratch.lane_candidates[n_waiting] = candidate
            n_waiting += 1
        else:
            scratch.scores[candidate] = _gain_with_ties(data, column, node, scratch)
        if n_waiting == N_LANES or (n_waiting > 0 and candidate == mtry - 1):
            _scan_lanes(n_waiting, node, scratch)
            n_waiting = 0


@step
def _gain_with_ties(data: Covariates, column: int, node: Node, scratch: Scratch) -> float:
    if data.kinds[column] == BINARY:
        return binary_gain(data, column, node, scratch)
    n_groups = group_rows(data, column, node, scratch)
    if data.kinds[column] == CATEGORY:
        return best_subset(n_groups, node, scratch)
    return best_cut(n_groups, node, scratch)[0]


@step
def _order_into_lane(
    data: Covariates, column: int, lane: int, node: Node, scratch: Scratch
) -> None:
    mark_ranks(data, column, node, scratch)
    ordered = advance(scratch.lane_residuals, lane)
    for i in range(node.size):
        ordered[slot_of(scratch, i) * N_LANES] = scratch.residuals[i]


@step
def _scan_lanes(n_waiting: int, node: Node, scratch: Scratch) -> None:
    total, best = in_all_lanes(0.0), in_all_lanes(NO_CUT)
    for n_left in range(1, node.size - node.min_leaf + 1):
        total = total + load_lanes(scratch.lane_residuals, (n_left - 1) * N_LANES)
        if n_left >= node.min_leaf:
            weight = scratch.reciprocals[n_left] + scratch.reciprocals[node.size - n_left]
            best = larger(total * total * in_all_lanes(weight), best)
    store_lanes(scratch.lane_gains, 0, best)
    for lane in range(n_waiting):
        scratch.scores[scratch.lane_candidates[lane]] = scratch.lane_gains[lane]
