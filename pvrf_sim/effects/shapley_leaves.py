"""One leaf's contribution to the Shapley values of a tree.

A row *misses* a covariate on the path to the leaf if it would leave the path at a split on that
covariate. Each distinct covariate on the path has a position, or *place*, and the covariates that a
row misses are stored as one bit for each place.
"""

from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.machine.lanes import (
    N_LANES,
    as_bits,
    counting_from,
    in_all_lanes,
    load_lanes,
    store_lanes,
    sum_of,
)
from pvrf_sim.forest.kernels.machine.scalars import Pointer, advance, choose, count_bits

# Each row has one bit for each covariate on the path to a leaf. A block is 8 such bits, the width
# of a SIMD vector, and a 32-bit word holds this many blocks.
_BLOCKS_A_WORD = 3
PLACES_A_WORD = _BLOCKS_A_WORD * N_LANES
_HASH_BITS = 12
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)
_AS_LANES = (np.arange(2**N_LANES)[:, None] >> np.arange(N_LANES) & 1).astype(float)
_SET_LANES = np.argsort(-_AS_LANES, axis=1, kind="stable").astype(np.int32)


class RowGroups(NamedTuple):
    """Groups of rows that fail the splits on the same covariates along the path to a leaf.

    The arrays have room for one group per row.
    """

    n_rows: int
    room: int
    of_row: Any
    keys: Any
    # A hash table that holds, for each hash value, the latest group whose key had it.
    recent: Any
    # The index of one representative row of each group.
    example: Any
    # Each group's bit mask of the covariates on which it leaves the path, with shape (words,
    # groups).
    words: Any
    n_missed: Any
    sizes: Any
    # Each group's Shapley values from this leaf, with shape (blocks of 8 covariates, groups, 8).
    effects: Any
    partners: Any
    # A lookup table that expands an 8-bit mask to eight numbers, each 0.0 or 1.0.
    as_lanes: Any
    # A lookup table with the positions of the set bits of each 8-bit mask.
    set_lanes: Any


def empty_groups(n_rows: int, n_words: int) -> RowGroups:
    room = n_rows + N_LANES
    return RowGroups(
        n_rows,
        room,
        of_row=np.zeros(room, np.int32),
        keys=np.zeros(room, np.int64),
        recent=np.zeros(2**_HASH_BITS, np.int32),
        example=np.zeros(room, np.int32),
        words=np.zeros((n_words, room), np.int32),
        n_missed=np.zeros(room, np.int32),
        sizes=np.zeros(room),
        effects=np.zeros((n_words * _BLOCKS_A_WORD, room, N_LANES)),
        partners=np.zeros(room, np.int32),
        as_lanes=_AS_LANES,
        set_lanes=_SET_LANES,
    )


class Leaf(NamedTuple):
    """A leaf's prediction, and for each row the covariates whose splits keep it from the leaf."""

    value: float
    n_blocks: int
    n_words: int
    # Each row's bit mask of the covariates on which it leaves the path, with shape (words, rows).
    # The explained rows come before the background rows.
    misses: Any
    stride: int
    # A table whose entry [s, t] is the Shapley weight (s - 1)! t! / (s + t)!.
    shares: Any
    n_shares: int


@step
def add_leaf(leaf: Leaf, own: RowGroups, other: RowGroups, by_place: Pointer) -> None:
    """Adds one leaf's contribution to the explained rows' Shapley values in ``by_place``.

    That array has the shape (blocks of 8 covariates on the path, explained rows, 8).
    """
    n_own = _group(own, leaf, leaf.misses)
    n_other = _group(other, leaf, advance(leaf.misses, own.n_rows))
    _count_rows(other, n_other)
    for block in range(leaf.n_blocks):
        for group in range(n_own):
            store_lanes(_effects(own, block), group * N_LANES, in_all_lanes(0.0))
    n_arriving = 0.0
    for group in range(n_other):
        n_arriving += other.sizes[group] * (other.n_missed[group] == 0)
        _add_gains(own, _find_partners(own, n_own, other, group, leaf.n_words), other, group, leaf)
    for group in range(n_own):
        _subtract_losses(own, group, n_arriving, leaf)
    for block in range(leaf.n_blocks):
        effects = _effects(own, block)
        totals = advance(by_place, block * own.n_rows * N_LANES)
        for row in range(own.n_rows):
            added = load_lanes(effects, own.of_row[row] * N_LANES)
            store_lanes(totals, row * N_LANES, load_lanes(totals, row * N_LANES) + added)


@step
def _group(groups: RowGroups, leaf: Leaf, misses: Pointer) -> int:
    """Groups the rows by the covariates on which they leave the path, and counts the groups.

    A hash collision splits a group in two, which costs a little time and changes no result.
    """
    n_groups = np.int64(0)
    for word in range(leaf.n_words):
        n_groups, bits = np.int64(0), advance(misses, word * leaf.stride)
        for row in range(groups.n_rows):
            key = (np.int64(groups.of_row[row]) << 32 if word else 0) | bits[row]
            slot = np.int64(np.uint64(key) * _HASH_FACTOR >> np.uint64(64 - _HASH_BITS))
            last = np.int64(groups.recent[slot])
            is_known = (last < n_groups) & (groups.keys[last] == key)
            groups.recent[slot] = groups.of_row[row] = choose(is_known, last, n_groups)
            groups.keys[n_groups], groups.example[n_groups] = key, row
            n_groups += 1 - is_known
    for group in range(n_groups):
        n_missed = 0
        for word in range(leaf.n_words):
            found = misses[word * leaf.stride + groups.example[group]]
            groups.words[word * groups.room + group] = found
            n_missed += count_bits(found)
        groups.n_missed[group] = n_missed
    return int(n_groups)


@step
def _missed(groups: RowGroups, group: int, block: int) -> Any:
    word = groups.words[block // _BLOCKS_A_WORD * groups.room + group]
    bits = word >> block % _BLOCKS_A_WORD * N_LANES & 2**N_LANES - 1
    return load_lanes(groups.as_lanes, bits * N_LANES)


@step
def _count_rows(groups: RowGroups, n_groups: int) -> None:
    for group in range(n_groups):
        groups.sizes[group] = 0.0
    for row in range(groups.n_rows):
        groups.sizes[groups.of_row[row]] += 1.0


@step
def _find_partners(own: RowGroups, n_own: int, other: RowGroups, group: int, n_words: int) -> int:
    """Lists the groups of explained rows that can reach the leaf with one background group.

    A mixture of two rows can reach it if there is no covariate on which both leave the path. The
    list is written to ``own.partners``, and its length is returned.
    """
    count, bits = 0, other.words[group]
    for first in range(0, n_own, N_LANES):
        apart = as_bits((load_lanes(own.words, first) & bits == 0) & (counting_from(first) < n_own))
        store_lanes(own.partners, count, load_lanes(own.set_lanes, apart * N_LANES) + first)
        count += count_bits(apart)
    for word in range(1, n_words):
        n_listed, count, bits = count, 0, other.words[word * other.room + group]
        for position in range(n_listed):
            own.partners[count] = partner = own.partners[position]
            count += own.words[word * own.room + partner] & bits == 0
    return count


@step
def _add_gains(own: RowGroups, n_partners: int, other: RowGroups, group: int, leaf: Leaf) -> None:
    """Adds the positive Shapley terms, for covariates on which the background leaves the path."""
    shares = advance(leaf.shares, other.n_missed[group] * leaf.n_shares)
    for block in range(leaf.n_blocks):
        counts, gains = _missed(other, group, block) * other.sizes[group], _effects(own, block)
        for position in range(n_partners):
            partner = own.partners[position]
            gain = counts * shares[own.n_missed[partner]]
            store_lanes(gains, partner * N_LANES, load_lanes(gains, partner * N_LANES) + gain)


@step
def _subtract_losses(own: RowGroups, group: int, n_arriving: float, leaf: Leaf) -> None:
    """Adds the negative Shapley terms, for covariates on which explained rows leave the path.

    These terms are equal. Shapley values sum to the change in prediction, so their total size is
    the sum of the positive terms plus ``n_arriving``, the number of background rows in the leaf.
    All terms are then multiplied by the leaf's prediction.
    """
    gains, at = in_all_lanes(0.0), group * N_LANES
    for block in range(leaf.n_blocks):
        gains += load_lanes(_effects(own, block), at)
    loss = (sum_of(gains) + n_arriving) / max(own.n_missed[group], 1)
    for block in range(leaf.n_blocks):
        effects = load_lanes(_effects(own, block), at) - _missed(own, group, block) * loss
        store_lanes(_effects(own, block), at, effects * leaf.value)


@step
def _effects(groups: RowGroups, block: int) -> Pointer:
    return advance(groups.effects, block * groups.room * N_LANES)
