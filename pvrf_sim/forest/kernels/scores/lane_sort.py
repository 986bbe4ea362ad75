"""The best cuts of several covariates in a small node, from sorting them side by side in lanes.

A sorting network makes the same comparisons whatever the data, so one pass serves every lane. A
key holds a row's rank, and below it the row's position in the node. Ties are respected.
"""

from collections.abc import Iterator

import numpy as np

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
    address_of,
    advance,
    choose,
    larger,
    smaller,
)

_MOST_ROWS = 64
_POSITION = _MOST_ROWS - 1  # those bits of a key
# With fewer measured candidates than this on average, taking each alone is quicker.
_FEWEST_CANDIDATES = 2.6


def merge_exchanges(size: int) -> Iterator[tuple[int, int]]:
    """Batcher's network: putting each of these pairs in order sorts the whole."""
    powers = [2**k for k in reversed(range((size - 1).bit_length()))]
    for bit in powers:
        rounds = [(bit, 0), *((power - bit, bit) for power in powers if power > bit)]
        for distance, wanted in rounds:
            yield from ((i, i + distance) for i in range(size - distance) if i & bit == wanted)


_NETWORKS = [np.ravel(list(merge_exchanges(size))) for size in range(_MOST_ROWS + 1)]
_FIRST_PAIRS = np.cumsum([0, *map(len, _NETWORKS)])
_PAIRS = (np.concatenate(_NETWORKS) * N_LANES).astype(np.int16)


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
    _sort(keys, node.size)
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
def _sort(keys: Pointer, size: int) -> None:
    pairs, first_pairs = address_of(_PAIRS), address_of(_FIRST_PAIRS)
    for at in range(first_pairs[size], first_pairs[size + 1], 2):
        low, high = pairs[at], pairs[at + 1]
        first, second = load_lanes(keys, low), load_lanes(keys, high)
        store_lanes(keys, low, smaller(first, second))
        store_lanes(keys, high, larger(first, second))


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
