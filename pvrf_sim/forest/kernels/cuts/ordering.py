"""Orders a node's rows by a covariate, without a sort and without a branch on the data.

A row's *slot* is its place among the node's distinct values. Each row sets the bit of its rank in
a bit set, and its slot is the number of bits set below that one.

Loops that store to computed addresses take four rows at a time, and read all before they write.
Where speculative store bypass is off, as on many cloud machines, that doubles their speed.
"""

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.covariates import Covariates
from pvrf_sim.forest.kernels.data import PAST_ALL, Node, Scratch
from pvrf_sim.forest.kernels.machine.lanes import (
    N_LANES,
    counting_from,
    gather,
    in_all_lanes,
    load_lanes,
    store_lanes,
    where,
)
from pvrf_sim.forest.kernels.machine.scalars import Pointer, advance, count_bits

# Up to this size, comparing every pair of rows in lanes is faster than the bit set.
_MOST_ROWS_TO_COMPARE = 64


@step
def column_ranks(data: Covariates, column: int) -> Pointer:
    return advance(data.ranks, column * data.n_rows)


@step
def fetch_keys(ranks: Pointer, node: Node, keys: Pointer) -> None:
    for first in range(0, node.size, N_LANES):
        is_row = counting_from(first) < node.size
        store_lanes(keys, first, where(is_row, gather(ranks, node.rows, first), PAST_ALL))


@step
def order_rows(data: Covariates, column: int, node: Node, scratch: Scratch, slots: Pointer) -> None:
    """Gives each of the node's rows a slot of its own, breaking ties."""
    fetch_keys(advance(data.places, column * data.n_rows), node, scratch.keys)
    if node.size > _MOST_ROWS_TO_COMPARE:
        find_slots(data.n_rows, node.size, scratch, slots)
    else:
        _slots_by_comparison(scratch.keys, node.size, slots)


@step
def find_slots(n_ranks: int, size: int, scratch: Scratch, slots: Pointer) -> int:
    """Fills ``slots`` from ``scratch.keys``, and returns the number of slots."""
    # A small node of a large data set takes its ranks six bits a round, from the top. Each round
    # gives a word only to the prefixes that occur, so the cost follows the node's size.
    shift, n_words = 0, (n_ranks + 63) >> 6
    while n_words > 2 * size + 16:
        shift, n_words = shift + 6, (n_words + 63) >> 6
    for i in range(size if shift else 0):
        scratch.digits[i] = scratch.keys[i] >> shift
    digits = scratch.digits if shift else scratch.keys
    while True:
        n_words = _slots_by_bit_set(digits, size, n_words, scratch, slots)
        if shift == 0:
            return n_words
        shift -= 6
        for i in range(size):
            digits[i] = slots[i] << 6 | (scratch.keys[i] >> shift) & 63


@step
def _slots_by_comparison(keys: Pointer, size: int, slots: Pointer) -> None:
    for first in range(0, size, 2 * N_LANES):
        low, high = load_lanes(keys, first), load_lanes(keys, first + N_LANES)
        below_low = below_high = in_all_lanes(0)
        for i in range(size):
            below_low = where(keys[i] < low, below_low + 1, below_low)
            below_high = where(keys[i] < high, below_high + 1, below_high)
        store_lanes(slots, first, below_low)
        store_lanes(slots, first + N_LANES, below_high)


@step
def _slots_by_bit_set(
    keys: Pointer, size: int, n_words: int, scratch: Scratch, slots: Pointer
) -> int:
    bits = scratch.bits
    for word in range(n_words):
        bits[word] = 0
    keys[size] = keys[size + 1] = keys[size + 2] = keys[0]
    for i in range(0, size, 4):
        a, b, c, d = keys[i], keys[i + 1], keys[i + 2], keys[i + 3]
        bits[a >> 6] |= 1 << (a & 63)
        bits[b >> 6] |= 1 << (b & 63)
        bits[c >> 6] |= 1 << (c & 63)
        bits[d >> 6] |= 1 << (d & 63)
    n_slots = 0
    for word in range(n_words):
        scratch.bits_before[word] = n_slots - 1  # the count below takes in the row's own bit
        n_slots += count_bits(bits[word])
    for i in range(size):
        word = keys[i] >> 6
        slots[i] = scratch.bits_before[word] + count_bits(bits[word] << (~keys[i] & 63))
    return n_slots


@step
def place_by_slot(source: Pointer, slots: Pointer, size: int, target: Pointer, stride: int) -> None:
    """Copies each item to its slot. ``source``, ``slots`` and ``target`` need room to overrun."""
    slots[size] = slots[size + 1] = slots[size + 2] = size
    for i in range(0, size, 4):
        a, b, c, d = slots[i], slots[i + 1], slots[i + 2], slots[i + 3]
        w, x, y, z = source[i], source[i + 1], source[i + 2], source[i + 3]
        target[a * stride], target[b * stride], target[c * stride], target[d * stride] = w, x, y, z


@step
def place_rows(node: Node, slots: Pointer) -> None:
    """Puts the node's rows in order in ``node.children``."""
    neighbour = node.children[node.size]  # another node's row, which the overrun would lose
    place_by_slot(node.rows, slots, node.size, node.children, 1)
    node.children[node.size] = neighbour
