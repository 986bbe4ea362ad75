"""Random draws inside a tree. Each tree has its own stream, so threads cannot change it."""

from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.machine.scalars import Pointer

# The constants of the SplitMix64 generator.
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MIX = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MIX = np.uint64(0x94D049BB133111EB)


class Pool(NamedTuple):
    """What a tree draws its rows from."""

    eligible: Any  # the clusters that it may draw
    n_eligible: int
    n_drawn: int
    most_rows: int  # that so many clusters can hold
    is_plain: bool  # each row is a cluster, and is always kept
    members: Any  # the rows, cluster by cluster
    first_members: Any  # where each cluster's start
    chances: Any  # by row: of being kept, once its cluster is drawn


@step
def _random_32_bits(state: int) -> int:
    bits = (state ^ (state >> np.uint64(30))) * _FIRST_MIX
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_MIX
    return np.int64(bits >> np.uint64(32))  # type: ignore[return-value]


@step
def draw_to_front(items: Pointer, n_items: int, n_drawn: int, counter: Pointer) -> None:
    """Moves a random sample without replacement, in random order, to the front of ``items``."""
    state = counter[0]
    for position in range(n_drawn):
        state += _STRIDE
        other = position + ((_random_32_bits(state) * (n_items - position)) >> 32)
        items[position], items[other] = items[other], items[position]
    counter[0] = state


@step
def draw_subsample(
    pool: Pool, seed: int, clusters: Pointer, rows: Pointer, counter: Pointer
) -> int:
    """Starts a tree's stream, fills ``rows`` with its subsample, and returns its size, never 0.

    ``clusters`` is left with those that were drawn, and then the others.
    """
    counter[0] = seed
    for position in range(pool.n_eligible):
        clusters[position] = pool.eligible[position]
    size = 0
    while size == 0:
        draw_to_front(clusters, pool.n_eligible, pool.n_drawn, counter)
        if pool.is_plain:
            for position in range(pool.n_drawn):
                rows[position] = clusters[position]
            return pool.n_drawn
        size = _keep_by_chance(pool, clusters, rows, counter)
    return size


@step
def _keep_by_chance(pool: Pool, clusters: Pointer, rows: Pointer, counter: Pointer) -> int:
    """Systematic sampling: a row is kept where the sum of the chances passes a whole number."""
    counter[0] += _STRIDE
    size, total = 0, _random_32_bits(counter[0]) / 2**32
    for position in range(pool.n_drawn):
        cluster = clusters[position]
        for member in range(pool.first_members[cluster], pool.first_members[cluster + 1]):
            rows[size] = row = pool.members[member]
            total += pool.chances[row]
            size += total >= size + 1
    return size
