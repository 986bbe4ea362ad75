"""The best cuts of several covariates in a small node, from sorting them side by side in lanes.

A key holds a row's rank, and below it the row's position in the node. Ties are respected.
"""

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.covariates import Covariates
from pvrf_sim.forest.kernels.cuts.gains import NO_CUT, TIE, Cut, cut_between, first_maximum
from pvrf_sim.forest.kernels.data import Node, Scratch
from pvrf_sim.forest.kernels.machine.lanes import (
    N_LANES,
    gather,
    in_all_lanes,
    load_lanes,
    store_lanes,
    where,
)
from pvrf_sim.forest.kernels.machine.scalars import (
    Pointer,
    advance,
    choose,
    larger,
)
from pvrf_sim.forest.kernels.machine.sorting import sort_lanes

_MOST_ROWS = 64
_POSITION = _MOST_ROWS - 1  # those bits of a key
# With fewer measured candidates than this on average, taking each alone is quicker.
_FEWEST_CANDIDATES = 2.6


@step
def suits_sorting(data: Covariates, mtry: int, node: Node) -> bool:
    fits_32_bits = data.n_rows * max(data.n_columns, _MOST_ROWS) < 2**31
    fills_lanes = mtry * data.share_measured >= _FEWEST_CANDIDATES
    return (node.size <= _MOST_ROWS) & fills_lanes & fits_32_bits


@step
def sort_in_lanes(data: Covariates, n_lanes: int, node: Node, scratch: Scratch) -> int:
    """Scores the candidates in ``scratch.lane_candidates``, and returns the best lane or -1."""
    starts, keys = scratch.lane_starts, scratch.lane_slots
    for lane in range(n_lanes):
        starts[lane] = scratch.candidates[scratch.lane_candidates[lane]] * data.n_rows
    for i in range(node.size):
        ranks = gather(advance(data.ranks, node.rows[i]), starts, 0)
        store_lanes(keys, i * N_LANES, ranks * _MOST_ROWS + i)
    sort_lanes(keys, node.size)
    _scan(keys, node, scratch)
    for lane in range(n_lanes):
        scratch.scores[scratch.lane_candidates[lane]] = scratch.lane_gains[lane]
    return first_maximum(scratch.lane_gains, n_lanes)


@step
def cut_of_sorted_lane(lane: int, node: Node, scratch: Scratch) -> Cut:
    """A lane's best cut. Orders ``node.children``."""
    keys, gains = advance(scratch.lane_slots, lane), advance(scratch.lane_residuals, lane)
    gain, n_left = scratch.lane_gains[lane], node.size
    for i in range(node.size - 1, -1, -1):
        node.children[i] = node.rows[keys[i * N_LANES] & _POSITION]
        n_left = choose(gains[i * N_LANES] >= gain * (1 - TIE), i + 1, n_left)
    below, above = keys[(n_left - 1) * N_LANES], keys[n_left * N_LANES]
    return cut_between(below // _MOST_ROWS, above // _MOST_ROWS, gain, n_left, node)


@step
def _scan(keys: Pointer, node: Node, scratch: Scratch) -> None:
    """Leaves the gain of the cut after each row in ``scratch.lane_residuals``."""
    total, best = in_all_lanes(0.0), in_all_lanes(NO_CUT)
    for n_left in range(1, node.size):
        at = (n_left - 1) * N_LANES
        last, following = load_lanes(keys, at), load_lanes(keys, at + N_LANES)
        store_lanes(scratch.slots, 0, last & _POSITION)
        total = total + gather(scratch.residuals, scratch.slots, 0)
        weight = scratch.reciprocals[n_left] + scratch.reciprocals[node.size - n_left]
        admissible = min(n_left, node.size - n_left) >= node.min_leaf
        is_cut = (last | choose(admissible, _POSITION, 2**31 - 1)) < following
        gains = where(is_cut, total * total * weight, NO_CUT)
        store_lanes(scratch.lane_residuals, at, gains)
        best = larger(gains, best)
    store_lanes(scratch.lane_gains, 0, best)
