"""The best cuts of several covariates, side by side in the lanes of a vector.

Ties are broken, which adds cuts and loses none. So a gain is exact unless its cut falls inside a
tie, and is then too high. Only a gain that would win needs that check.
"""

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.covariates import Covariates
from pvrf_sim.forest.kernels.cuts.gains import (
    NO_CUT,
    TIE,
    Cut,
    cut_between,
    cut_gain,
    first_maximum,
    gain_only,
)
from pvrf_sim.forest.kernels.cuts.ordering import (
    column_ranks,
    order_rows,
    place_by_slot,
    place_rows,
)
from pvrf_sim.forest.kernels.data import Node, Scratch
from pvrf_sim.forest.kernels.machine.lanes import N_LANES, in_all_lanes, load_lanes, store_lanes
from pvrf_sim.forest.kernels.machine.scalars import advance, larger


@step
def scan_in_lanes(data: Covariates, n_lanes: int, node: Node, scratch: Scratch) -> int:
    """Scores the candidates in ``scratch.lane_candidates``, and returns the best lane or -1."""
    for lane in range(n_lanes):
        column = scratch.candidates[scratch.lane_candidates[lane]]
        slots = advance(scratch.lane_slots, lane * node.size)
        ordered = advance(scratch.lane_residuals, lane)
        order_rows(data, column, node, scratch, slots)
        place_by_slot(scratch.residuals, slots, node.size, ordered, N_LANES)
    _scan(node, scratch)
    for lane in range(n_lanes):
        scratch.scores[scratch.lane_candidates[lane]] = scratch.lane_gains[lane]
    return first_maximum(scratch.lane_gains, n_lanes)


@step
def cut_of_lane(data: Covariates, lane: int, node: Node, scratch: Scratch) -> Cut:
    """A lane's best cut, or only its gain if it falls inside a tie. Orders ``node.children``."""
    place_rows(node, advance(scratch.lane_slots, lane * node.size))
    ranks = column_ranks(data, scratch.candidates[scratch.lane_candidates[lane]])
    total, gain = 0.0, scratch.lane_gains[lane]
    for n_left in range(1, node.size):
        total += scratch.lane_residuals[(n_left - 1) * N_LANES + lane]
        if cut_gain(total, n_left, node, scratch) >= gain * (1 - TIE):
            below, above = ranks[node.children[n_left - 1]], ranks[node.children[n_left]]
            if below != above:
                return cut_between(below, above, gain, n_left, node)
    return gain_only(gain)


@step
def _scan(node: Node, scratch: Scratch) -> None:
    total, best = in_all_lanes(0.0), in_all_lanes(NO_CUT)
    for n_left in range(1, node.min_leaf):
        total = total + load_lanes(scratch.lane_residuals, (n_left - 1) * N_LANES)
    for n_left in range(node.min_leaf, node.size - node.min_leaf + 1):
        total = total + load_lanes(scratch.lane_residuals, (n_left - 1) * N_LANES)
        weight = scratch.reciprocals[n_left] + scratch.reciprocals[node.size - n_left]
        best = larger(total * total * weight, best)
    store_lanes(scratch.lane_gains, 0, best)
