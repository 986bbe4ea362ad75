"""CART's score for a candidate covariate: the gain of its best cut."""

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.covariates import BINARY, DISTINCT, TIED, Covariates
from pvrf_sim.forest.kernels.cuts.gains import NO_CUT, TIE, Cut, gain_only
from pvrf_sim.forest.kernels.cuts.pairs import gain_by_pairs, suits_pairs
from pvrf_sim.forest.kernels.cuts.search import find_cut
from pvrf_sim.forest.kernels.data import Node, Scratch
from pvrf_sim.forest.kernels.machine.lanes import N_LANES
from pvrf_sim.forest.kernels.scores.lane_scan import cut_of_lane, scan_in_lanes
from pvrf_sim.forest.kernels.scores.lane_sort import (
    cut_of_sorted_lane,
    sort_in_lanes,
    suits_sorting,
)


@step
def score_by_gain(data: Covariates, mtry: int, node: Node, scratch: Scratch) -> tuple[int, Cut]:
    """Covariates that suit it wait in lanes, and are scanned several at once.

    Returns the leading candidate and its cut, or -1 where that cut falls inside a tie.
    """
    n_waiting, leader, best = 0, -1, gain_only(NO_CUT)
    sorting = suits_sorting(data, mtry, node)
    for candidate in range(mtry):
        column = scratch.candidates[candidate]
        if _waits_in_lane(data, column, node, sorting):
            scratch.lane_candidates[n_waiting] = candidate
            n_waiting += 1
        elif suits_pairs(data, column, node):
            scratch.scores[candidate] = gain_by_pairs(data, candidate, node, scratch)
        else:
            to_beat = _to_beat(candidate, leader, best)
            cut = find_cut(data, column, node, scratch, to_beat)
            scratch.scores[candidate] = cut.gain
            if cut.gain > to_beat:
                leader, best = candidate, cut
        if n_waiting == N_LANES or (n_waiting > 0 and candidate == mtry - 1):
            if sorting:
                lane = max(sort_in_lanes(data, n_waiting, node, scratch), 0)
            else:
                lane = max(scan_in_lanes(data, n_waiting, node, scratch), 0)
            if scratch.lane_gains[lane] > _to_beat(scratch.lane_candidates[lane], leader, best):
                leader = scratch.lane_candidates[lane]
                if sorting:
                    best = cut_of_sorted_lane(lane, node, scratch)
                else:
                    best = cut_of_lane(data, lane, node, scratch)
            n_waiting = 0
    return leader if best.n_left > 0 else -1, best


@step
def _waits_in_lane(data: Covariates, column: int, node: Node, sorting: bool) -> bool:
    kind = data.kinds[column]
    if sorting:
        return kind <= BINARY
    # With more rows than this for each value, counting by value is quicker.
    has_few_ties = kind == DISTINCT or (kind == TIED and data.n_ranks[column] > 3 * node.size)
    return has_few_ties and not suits_pairs(data, column, node)


@step
def _to_beat(candidate: int, leader: int, best: Cut) -> float:
    """Of two equal gains, the candidate that was drawn first wins."""
    margin = -TIE if candidate < leader else TIE
    return best.gain * (1 + margin) if leader >= 0 else NO_CUT
