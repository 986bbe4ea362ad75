"""Sorts a node's rows by one covariate, without any branch that depends on the data.

A row's *slot* is its rank within the node. Each row sets the bit of its rank in the whole table in
a bit set, and its slot is then the number of set bits below that one.

Loops that write to computed addresses take four rows at a time, and read all four before they
write. That doubles their speed on machines that disable speculative store bypass.
"""

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.covariates import Covariates
from pvrf_sim.forest.kernels.data import LARGEST_KEY, Node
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
from pvrf_sim.forest.kernels.scratch import Scratch

# In a node of up to this many rows, ranking by comparing all pairs is faster than by a bit set.
_MOST_ROWS_TO_COMPARE = 64


@step
def column_ranks(data: Covariates, column: int) -> Pointer:
    return advance(data.ranks, column * data.n_rows)


@step
def fetch_keys(ranks: Pointer, node: Node, keys: Pointer) -> None:
    """Copies the node's covariate ranks to ``keys``, padded with LARGEST_KEY to a multiple of 8."""
    for first in range(0, node.size, N_LANES):
        is_row = counting_from(first) < node.size
        store_lanes(keys, first, where(is_row, gather(ranks, node.rows, first), LARGEST_KEY))


@step
def order_rows(data: Covariates, column: int, node: Node, scratch: Scratch, slots: Pointer) -> None:
    """Writes to ``slots`` each row's rank within the node, in a column that has no ties."""
    fetch_keys(column_ranks(data, column), node, scratch.keys)
    if node.size > _MOST_ROWS_TO_COMPARE:
        find_slots(data.n_rows, node.size, scratch, slots)
    else:
        _slots_by_comparison(scratch.keys, node.size, slots)


@step
def find_slots(n_ranks: int, size: int, scratch: Scratch, slots: Pointer) -> int:
    """Writes the dense ranks of ``scratch.keys`` to ``slots``, and counts the distinct keys."""
    # For a small node of a large data set, a bit set of all ranks would be mostly empty. The keys
    # are then ranked by a radix sort, from the highest bits down and six more bits in each round.
    # Only the prefixes that occur get a word of the bit set, so the cost is proportional to the
    # node's size.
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
        # One is subtracted, since the count within a word includes the row's own bit.
        scratch.bits_before[word] = n_slots - 1
        n_slots += count_bits(bits[word])
    for i in range(size):
        word = keys[i] >> 6
        slots[i] = scratch.bits_before[word] + count_bits(bits[word] << (~keys[i] & 63))
    return n_slots


@step
def place_by_slot(source: Pointer, slots: Pointer, size: int, target: Pointer) -> None:
    """Sets ``target[slots[i]] = source[i]``. Each array needs three spare entries at its end."""
    slots[size] = slots[size + 1] = slots[size + 2] = size
    for i in range(0, size, 4):
        a, b, c, d = slots[i], slots[i + 1], slots[i + 2], slots[i + 3]
        w, x, y, z = source[i], source[i + 1], source[i + 2], source[i + 3]
        target[a], target[b], target[c], target[d] = w, x, y, z


@step
def place_rows(node: Node, slots: Pointer) -> None:
    """Writes the node's rows to ``node.children``, each at the position that ``slots`` gives it."""
    # The copy overwrites the first row of the next node, so that row is saved and restored.
    neighbour = node.children[node.size]
    place_by_slot(node.rows, slots, node.size, node.children)
    node.children[node.size] = neighbour
