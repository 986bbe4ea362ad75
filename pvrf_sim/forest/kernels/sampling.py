"""Random draws inside a tree. Each tree has its own stream, so threads cannot change it."""

import numpy as np

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.machine.scalars import Pointer

# The constants of the SplitMix64 generator.
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MIX = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MIX = np.uint64(0x94D049BB133111EB)


@step
def draw_to_front(items: Pointer, n_items: int, n_drawn: int, counter: Pointer) -> None:
    """Moves a random sample without replacement, in random order, to the front of ``items``."""
    state = counter[0]
    for position in range(n_drawn):
        state += _STRIDE
        bits = (state ^ (state >> np.uint64(30))) * _FIRST_MIX
        bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_MIX
        other = position + ((np.int64(bits >> np.uint64(32)) * (n_items - position)) >> 32)
        items[position], items[other] = items[other], items[position]
    counter[0] = state


@step
def draw_subsample(
    eligible: np.ndarray, n_drawn: int, seed: int, rows: Pointer, counter: Pointer
) -> None:
    """Starts a tree's stream, and fills ``rows`` with its subsample and then the other rows."""
    counter[0] = seed
    for position in range(len(eligible)):
        rows[position] = eligible[position]
    draw_to_front(rows, len(eligible), n_drawn, counter)
