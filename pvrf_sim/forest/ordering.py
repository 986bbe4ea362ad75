"""Orders a node's rows by a covariate without comparing them.

Each row sets the bit of its rank in a bit set. Its *slot* is then the number of bits set below
that one: its place among the node's distinct values. No step branches on the data.
"""

from pvrf_sim.compilation import step
from pvrf_sim.forest.data import Covariates, Node, Scratch
from pvrf_sim.forest.machine import Pointer, advance, count_bits


@step
def column_ranks(data: Covariates, column: int) -> Pointer:
    return advance(data.ranks, column * data.n_rows)


@step
def mark_ranks(data: Covariates, column: int, node: Node, scratch: Scratch) -> int:
    """Prepares ``slot_of`` for each row of the node, and returns the number of slots."""
    ranks, n_words = column_ranks(data, column), (data.n_ranks[column] + 63) >> 6
    if n_words > 2 * node.size + 16:
        return _mark_sparse_ranks(ranks, n_words, node, scratch)
    _clear(scratch, n_words)
    for i in range(node.size):
        _mark(scratch, i, ranks[node.rows[i]])
    return _count_marks(scratch, n_words)


@step
def slot_of(scratch: Scratch, i: int) -> int:
    key = scratch.keys[i]
    return scratch.bits_before[key >> 6] + count_bits(scratch.bits[key >> 6] << (~key & 63))


@step
def _mark_sparse_ranks(ranks: Pointer, n_words: int, node: Node, scratch: Scratch) -> int:
    """For a small node of a large data set: six bits of the rank a round, from the top.

    Each round gives a word only to the prefixes that occur, so the cost follows the node's size.
    """
    shift = 0
    while n_words > 2 * node.size + 16:
        shift, n_words = shift + 6, (n_words + 63) >> 6
    _clear(scratch, n_words)
    for i in range(node.size):
        _mark(scratch, i, ranks[node.rows[i]] >> shift)
    n_slots = _count_marks(scratch, n_words)
    while shift > 0:
        shift -= 6
        for i in range(node.size):
            scratch.keys[i] = slot_of(scratch, i) << 6 | (ranks[node.rows[i]] >> shift) & 63
        _clear(scratch, n_slots)
        for i in range(node.size):
            _mark(scratch, i, scratch.keys[i])
        n_slots = _count_marks(scratch, n_slots)
    return n_slots


@step
def _clear(scratch: Scratch, n_words: int) -> None:
    for word in range(n_words):
        scratch.bits[word] = 0


@step
def _mark(scratch: Scratch, i: int, key: int) -> None:
    scratch.keys[i] = key
    scratch.bits[key >> 6] |= 1 << (key & 63)


@step
def _count_marks(scratch: Scratch, n_words: int) -> int:
    total = 0
    for word in range(n_words):
        scratch.bits_before[word] = total - 1  # slot_of counts the row's own bit too
        total += count_bits(scratch.bits[word])
    return total


@step
def group_rows(data: Covariates, column: int, node: Node, scratch: Scratch) -> int:
    """Sums the residuals of the rows that share a value, and returns the number of values."""
    n_groups = mark_ranks(data, column, node, scratch)
    for group in range(n_groups):
        scratch.group_sums[group], scratch.group_sizes[group] = 0.0, 0
    for i in range(node.size):
        group = slot_of(scratch, i)
        scratch.slots[i], scratch.group_rows[group] = group, node.rows[i]
        scratch.group_sums[group] += scratch.residuals[i]
        scratch.group_sizes[group] += 1
    return n_groups
