"""CART's score for a candidate covariate: the gain of its best cut."""

from pvrf_sim.compilation import outer_step
from pvrf_sim.forest.kernels.cuts import NO_CUT, TIE, best_cut, best_subset, cut_gain
from pvrf_sim.forest.kernels.data import BINARY, CATEGORY, DISTINCT, Covariates, Node, Scratch
from pvrf_sim.forest.kernels.machine import N_LANES
from pvrf_sim.forest.kernels.ordering import group_rows
from pvrf_sim.forest.kernels.scores.lane_scan import keep_order, scan_in_lanes
from pvrf_sim.forest.kernels.scores.moments import forget_moments, moments


@outer_step
def score_by_gain(data: Covariates, mtry: int, node: Node, scratch: Scratch) -> tuple[int, int]:
    """Covariates without ties wait in lanes, and are scanned several at once.

    Returns the best of those and the size of its left child, with the node's rows in its order in
    ``scratch.ordered_rows``: it mostly wins, and need not be ordered again.
    """
    forget_moments(data, mtry, scratch)
    n_waiting, kept, kept_gain, n_left = 0, -1, NO_CUT, 0
    for candidate in range(mtry):
        column = scratch.candidates[candidate]
        if data.kinds[column] == DISTINCT:
            scratch.lane_candidates[n_waiting] = candidate
            n_waiting += 1
        else:
            scratch.scores[candidate] = _gain_with_ties(data, column, node, scratch)
        if n_waiting == N_LANES or (n_waiting > 0 and candidate == mtry - 1):
            lane = scan_in_lanes(data, n_waiting, node, scratch)
            if lane >= 0 and scratch.lane_gains[lane] * (1 - TIE) > kept_gain:
                kept, kept_gain = scratch.lane_candidates[lane], scratch.lane_gains[lane]
                n_left = keep_order(lane, n_waiting, node, scratch)
            n_waiting = 0
    return kept, n_left


@outer_step
def _gain_with_ties(data: Covariates, column: int, node: Node, scratch: Scratch) -> float:
    if data.kinds[column] == BINARY:
        _, n_unlike_first, their_sum = moments(data, column, node, scratch)
        return cut_gain(their_sum, int(n_unlike_first), node, scratch)
    n_groups = group_rows(data, column, node, scratch)
    if data.kinds[column] == CATEGORY:
        return best_subset(n_groups, node, scratch)
    return best_cut(n_groups, node, scratch)[0]
