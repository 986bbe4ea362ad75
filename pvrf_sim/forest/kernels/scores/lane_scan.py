"""The best cuts of several covariates, side by side in the lanes of a vector.

Ties are broken, which adds cuts and loses none. So a gain is exact unless its cut falls inside a
tie, and is then too high. Only a gain that would win needs that check.
"""

from pvrf_sim.compilation import outer_step, step
from pvrf_sim.forest.kernels.covariates import Covariates
from pvrf_sim.forest.kernels.cuts import (
    NO_CUT,
    TIE,
    Cut,
    cut_gain,
    cut_in_order,
    first_maximum,
    gain_only,
)
from pvrf_sim.forest.kernels.data import Node, Scratch
from pvrf_sim.forest.kernels.machine import (
    N_LANES,
    advance,
    count_if_below,
    in_all_lanes,
    larger,
    load_lanes,
    store_lanes,
)
from pvrf_sim.forest.kernels.ordering import column_ranks, order_rows, place_by_slot, place_rows


@outer_step
def scan_in_lanes(data: Covariates, n_lanes: int, node: Node, scratch: Scratch) -> int:
    """Scores the candidates in ``scratch.lane_candidates``, and returns the best lane or -1."""
    if _is_small(n_lanes, node):
        _order_together(data, n_lanes, node, scratch)
    else:
        for lane in range(n_lanes):
            slots = advance(scratch.lane_slots, lane * node.size)
            order_rows(
                data, scratch.candidates[scratch.lane_candidates[lane]], node, scratch, slots
            )
            ordered = advance(scratch.lane_residuals, lane)
            place_by_slot(scratch.residuals, slots, node.size, ordered, N_LANES)
    _scan(node, scratch)
    for lane in range(n_lanes):
        scratch.scores[scratch.lane_candidates[lane]] = scratch.lane_gains[lane]
    return first_maximum(scratch.lane_gains, n_lanes)


@step
def cut_of_lane(data: Covariates, lane: int, n_lanes: int, node: Node, scratch: Scratch) -> Cut:
    """A lane's best cut, or only its gain if it falls inside a tie. Orders ``node.children``."""
    first, stride = (lane, N_LANES) if _is_small(n_lanes, node) else (lane * node.size, 1)
    for i in range(node.size):
        scratch.slots[i] = scratch.lane_slots[first + i * stride]
    place_rows(node, scratch.slots)
    ranks = column_ranks(data, scratch.candidates[scratch.lane_candidates[lane]])
    total, gain = 0.0, scratch.lane_gains[lane]
    for n_left in range(1, node.size):
        total += scratch.lane_residuals[(n_left - 1) * N_LANES + lane]
        if cut_gain(total, n_left, node, scratch) >= gain * (1 - TIE):
            cut = cut_in_order(gain, n_left, ranks, node)
            if cut.below != cut.above:
                return cut
    return gain_only(gain)


@step
def _is_small(n_lanes: int, node: Node) -> bool:
    """Ordering all lanes together costs the same however many are in use."""
    return node.size <= 10 * n_lanes - 4


@step
def _order_together(data: Covariates, n_lanes: int, node: Node, scratch: Scratch) -> None:
    """A row's slot is the number of rows below it, counted for all lanes by one comparison."""
    keys, slots, ordered = scratch.lane_keys, scratch.lane_slots, scratch.lane_residuals
    starts = scratch.lane_starts
    for lane in range(n_lanes):
        starts[lane] = scratch.candidates[scratch.lane_candidates[lane]] * data.n_rows
    for i in range(node.size):
        places = advance(data.places, node.rows[i])
        for lane in range(N_LANES):
            keys[i * N_LANES + lane] = places[starts[lane]]
    for i in range(0, node.size, 2):
        first, second = load_lanes(keys, i * N_LANES), load_lanes(keys, (i + 1) * N_LANES)
        below_first = below_second = in_all_lanes(0)
        for j in range(node.size):
            other = load_lanes(keys, j * N_LANES)
            below_first = count_if_below(below_first, other, first)
            below_second = count_if_below(below_second, other, second)
        store_lanes(slots, i * N_LANES, below_first)
        store_lanes(slots, (i + 1) * N_LANES, below_second)
    for i in range(node.size):
        residual = scratch.residuals[i]
        for lane in range(0, N_LANES, 4):
            own, target = advance(slots, i * N_LANES + lane), advance(ordered, lane)
            a, b, c, d = own[0] * N_LANES, own[1] * N_LANES, own[2] * N_LANES, own[3] * N_LANES
            target[a] = target[b + 1] = target[c + 2] = target[d + 3] = residual


@step
def _scan(node: Node, scratch: Scratch) -> None:
    total, best = in_all_lanes(0.0), in_all_lanes(NO_CUT)
    for n_left in range(1, node.min_leaf):
        total = total + load_lanes(scratch.lane_residuals, (n_left - 1) * N_LANES)
    for n_left in range(node.min_leaf, node.size - node.min_leaf + 1):
        total = total + load_lanes(scratch.lane_residuals, (n_left - 1) * N_LANES)
        weight = scratch.reciprocals[n_left] + scratch.reciprocals[node.size - n_left]
        best = larger(total * total * in_all_lanes(weight), best)
    store_lanes(scratch.lane_gains, 0, best)
