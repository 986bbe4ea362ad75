"""Moves a node's rows to its two children, both in growing a tree and in predicting.

``sides`` has one bit for each row, which is set if the row goes left. The rows lie in a buffer with
two halves, and a node's children are written at the node's own position in the other half.
"""

import numpy as np

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.machine.lanes import N_LANES, Lanes, load_lanes, reorder, store_lanes
from pvrf_sim.forest.kernels.machine.scalars import Pointer, address_of, advance, choose, count_bits

ALL_LANES = 2**N_LANES - 1
# For each 8-bit mask, _SET_FIRST holds the permutation of 0 to 7 that puts the set bits first.
_IS_CLEAR = ~np.arange(ALL_LANES + 1)[:, None] >> np.arange(N_LANES) & 1
_SET_FIRST = np.argsort(_IS_CLEAR, kind="stable").astype(np.int32).ravel()


@step
def other_half(first: int, half: int) -> int:
    """The index that matches ``first`` in the other half of a buffer of 2 * ``half`` items."""
    return choose(first < half, first + half, first - half)


@step
def move_to_children(
    rows: Pointer, size: int, sides: Pointer, n_left: int, children: Pointer
) -> None:
    """Copies to ``children`` the rows whose bit in ``sides`` is set, and then the others."""
    # The copies overwrite up to eight rows of the next node, so those are saved and restored.
    neighbours = load_lanes(children, size)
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
    """Writes to ``target`` the vector's elements selected by the bit mask ``chosen``.

    Returns how many are selected. The unselected ones are written after them, so ``target`` needs
    room for all eight.
    """
    store_lanes(target, 0, reorder(lanes, load_lanes(address_of(_SET_FIRST), chosen * N_LANES)))
    return count_bits(chosen)


@step
def mark_levels(levels: Pointer, is_listed: Pointer, mark: int) -> None:
    """Sets ``is_listed[code] = mark`` for each code in ``levels``, whose first item is a count."""
    for position in range(1, levels[0] + 1):
        is_listed[levels[position]] = mark
