"""A tree's random draws. Each tree has its own stream, so results do not depend on threads."""

from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.machine.scalars import Pointer

# The constants of the SplitMix64 random number generator.
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MIX = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MIX = np.uint64(0x94D049BB133111EB)


class SamplingFrame(NamedTuple):
    """The clusters from which each tree draws its subsample. By default each row is a cluster."""

    # The clusters that a tree may draw. In cross-validation they are those of the training folds.
    eligible: Any
    n_eligible: int
    n_drawn: int
    most_rows: int  # The largest number of rows that ``n_drawn`` clusters can hold.
    is_plain: bool  # True if there are neither sampling weights nor clusters of several rows.
    members: Any  # The indices of all rows, sorted by cluster.
    member_starts: Any  # The index in ``members`` at which each cluster starts.
    chances: Any  # Each row's probability of being kept, given that its cluster is drawn.


@step
def _random_32_bits(state: int) -> int:
    bits = (state ^ (state >> np.uint64(30))) * _FIRST_MIX
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_MIX
    return np.int64(bits >> np.uint64(32))  # type: ignore[return-value]


@step
def draw_to_front(items: Pointer, n_items: int, n_drawn: int, random_state: Pointer) -> None:
    """Moves a random sample without replacement, in random order, to the front of ``items``."""
    state = random_state[0]
    for position in range(n_drawn):
        state += _STRIDE
        other = position + ((_random_32_bits(state) * (n_items - position)) >> 32)
        items[position], items[other] = items[other], items[position]
    random_state[0] = state


@step
def draw_subsample(
    frame: SamplingFrame, seed: int, clusters: Pointer, rows: Pointer, random_state: Pointer
) -> int:
    """Seeds a tree's generator, writes its subsample to ``rows``, and returns the subsample's size.

    An empty subsample is drawn again. Afterwards ``clusters`` lists the clusters that were drawn,
    followed by those that are out of bag.
    """
    random_state[0] = seed
    for position in range(frame.n_eligible):
        clusters[position] = frame.eligible[position]
    size = 0
    while size == 0:
        draw_to_front(clusters, frame.n_eligible, frame.n_drawn, random_state)
        if frame.is_plain:
            for position in range(frame.n_drawn):
                rows[position] = clusters[position]
            return frame.n_drawn
        size = _thin_by_weight(frame, clusters, rows, random_state)
    return size


@step
def _thin_by_weight(
    frame: SamplingFrame, clusters: Pointer, rows: Pointer, random_state: Pointer
) -> int:
    """Keeps each row of the drawn clusters with its own probability. Returns how many are kept.

    The sampling is systematic: a row is kept where the cumulative probability passes an integer.
    """
    random_state[0] += _STRIDE
    size, total = 0, _random_32_bits(random_state[0]) / 2**32
    for position in range(frame.n_drawn):
        cluster = clusters[position]
        for member in range(frame.member_starts[cluster], frame.member_starts[cluster + 1]):
            rows[size] = row = frame.members[member]
            total += frame.chances[row]
            size += total >= size + 1
    return size
