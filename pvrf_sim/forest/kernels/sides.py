"""Moves a node's rows to its two children, for growing and for predicting.

``sides`` has a byte for each eight rows, with a bit set for each that goes left. Rows lie in a
buffer of two halves, and a node's children take its place in the other half.
"""

import numpy as np

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.machine.lanes import N_LANES, Lanes, load_lanes, reorder, store_lanes
from pvrf_sim.forest.kernels.machine.scalars import Pointer, address_of, advance, choose, count_bits

ALL_LANES = 2**N_LANES - 1
# For each byte, an order of the lanes that starts with its set bits.
_IS_CLEAR = ~np.arange(ALL_LANES + 1)[:, None] >> np.arange(N_LANES) & 1
_SET_FIRST = np.argsort(_IS_CLEAR, kind="stable").astype(np.int32).ravel()


@step
def other_half(first: int, half: int) -> int:
    return choose(first < half, first + half, first - half)


@step
def hand_down(rows: Pointer, size: int, sides: Pointer, n_left: int, children: Pointer) -> None:
    """Fills ``children`` with the left child's rows and then the right's, each in their order."""
    neighbours = load_lanes(children, size)  # other nodes' rows, which the overrun would lose
    _copy_side(rows, size, sides, 0, children)
    _copy_side(rows, size, sides, ALL_LANES, advance(children, n_left))
    store_lanes(children, size, neighbours)


@step
def _copy_side(rows: Pointer, size: int, sides: Pointer, flip: int, target: Pointer) -> None:
    for first in range(0, size, N_LANES):
        n_kept = keep_lanes(load_lanes(rows, first), sides[first >> 3] ^ flip, target)
        target = advance(target, n_kept)


@step
def keep_lanes(lanes: Lanes, chosen: int, target: Pointer) -> int:
    """Stores the lanes whose bits are set, and then the others. Returns the number of the first."""
    store_lanes(target, 0, reorder(lanes, load_lanes(address_of(_SET_FIRST), chosen * N_LANES)))
    return count_bits(chosen)


@step
def mark_levels(levels: Pointer, is_listed: Pointer, mark: int) -> None:
    for position in range(1, levels[0] + 1):
        is_listed[levels[position]] = mark
