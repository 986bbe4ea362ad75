"""Sorts eight columns of integers at once, one in each lane of a SIMD vector.

A sorting network makes the same comparisons whatever the data, so one pass sorts every lane. Rows
are sorted in blocks that fit the registers, and a second network merges the blocks.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import types

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.machine.lanes import N_LANES, in_all_lanes, store_lanes
from pvrf_sim.forest.kernels.machine.scalars import (
    Pointer,
    address_of,
    advance,
    emitting,
    operation,
)
from pvrf_sim.forest.kernels.machine.vectors import INDEX, INTEGERS, apply

BLOCK = 8
MOST_ROWS_TO_SORT = 64 * BLOCK


def merge_exchanges(size: int) -> Iterator[tuple[int, int]]:
    """The index pairs that Batcher's sorting network compares and swaps to sort ``size`` items."""
    powers = [2**k for k in reversed(range((size - 1).bit_length()))]
    for bit in powers:
        rounds = [(bit, 0), *((power - bit, bit) for power in powers if power > bit)]
        for distance, wanted in rounds:
            yield from ((i, i + distance) for i in range(size - distance) if i & bit == wanted)


def _network(pairs: list[tuple[int, int]], sources: list[int]) -> Any:
    """Builds a compiled sorting network that acts on one or two blocks of eight rows.

    ``pairs`` lists the rows to compare and swap. The network's input i is row ``sources[i]`` of the
    blocks, and its output i is stored in row i.
    """

    @operation
    def exchange(typing: Any, low: Any, high: Any) -> Any:
        def emit(builder: Any, *blocks: Any) -> None:
            starts = [builder.bitcast(block, INTEGERS.vector.as_pointer()) for block in blocks]
            places = [builder.gep(start, [INDEX(i)]) for start in starts for i in range(BLOCK)]
            rows = [builder.load(places[source], align=4) for source in sources]
            for i, j in pairs:
                rows[i], rows[j] = (apply(builder, end, rows[i], rows[j]) for end in ("min", "max"))
            for row, place in zip(rows, places, strict=False):
                builder.store(row, place, align=4)

        return emitting(types.none(low, high), emit)

    return exchange


_sort_block = _network(list(merge_exchanges(BLOCK)), list(range(BLOCK)))
# The last stage of Batcher's sorting network merges its sorted even and odd inputs. Here those
# inputs are two sorted blocks of eight rows.
_merge_blocks = _network(
    [(i, j) for i, j in merge_exchanges(2 * BLOCK) if (j - i) % 2],
    [i // 2 + i % 2 * BLOCK for i in range(2 * BLOCK)],
)
_NETWORKS = [np.ravel(list(merge_exchanges(n))) for n in range(MOST_ROWS_TO_SORT // BLOCK + 1)]
_FIRST_PAIRS = np.cumsum([0, *map(len, _NETWORKS)])
_PAIRS = (np.concatenate(_NETWORKS) * BLOCK * N_LANES).astype(np.int16)


@step
def n_merges(size: int) -> int:
    """How many merges of two eight-row blocks ``sort_lanes`` needs to sort ``size`` rows."""
    first_pairs = advance(address_of(_FIRST_PAIRS), (size + BLOCK - 1) >> 3)
    return (first_pairs[1] - first_pairs[0]) >> 1


@step
def sort_lanes(keys: Pointer, size: int) -> None:
    """Sorts each column of the (size, 8) array ``keys`` in place, using 7 spare rows after it."""
    for i in range(BLOCK - 1):
        store_lanes(keys, (size + i) * N_LANES, in_all_lanes(2**31 - 1))
    n_blocks = (size + BLOCK - 1) >> 3
    for block in range(n_blocks):
        _sort_block(advance(keys, block * BLOCK * N_LANES), keys)
    pairs, first_pairs = address_of(_PAIRS), address_of(_FIRST_PAIRS)
    for at in range(first_pairs[n_blocks], first_pairs[n_blocks + 1], 2):
        _merge_blocks(advance(keys, pairs[at]), advance(keys, pairs[at + 1]))
