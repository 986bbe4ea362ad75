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

# A block is as many places as one vector has lanes, and a 32-bit word holds the bits of 3 blocks.
_BLOCKS_A_WORD = 3
PLACES_A_WORD = _BLOCKS_A_WORD * N_LANES
_HASH_BITS = 12
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)
_AS_LANES = (np.arange(2**N_LANES)[:, None] >> np.arange(N_LANES) & 1).astype(float)
_SET_LANES = np.argsort(-_AS_LANES, axis=1, kind="stable").astype(np.int32)


class RowGroups(NamedTuple):
    """The groups of rows that miss the same covariates. There is room for one group per row."""

    n_rows: int
    room: int
    of_row: Any
    keys: Any
    recent: Any  # the last group whose key had each hash
    example: Any  # a row of each group
    words: Any  # the bits of each group's missed covariates, by (word, group)
    n_missed: Any
    sizes: Any
    effects: Any  # each group's Shapley values from this leaf, by (block, group, lane)
    partners: Any
    as_lanes: Any  # a block's bits as 0.0 and 1.0
    set_lanes: Any  # for each block of bits, the positions of the bits that are 1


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
    """A leaf's prediction, and the covariates on its path that each row misses."""

    value: float
    n_blocks: int
    n_words: int
    misses: Any  # by (word, row), with the explained rows before those of the background
    stride: int
    shares: Any  # the Shapley weight (s - 1)! t! / (s + t)! at [s, t]
    n_shares: int


@step
def add_leaf(leaf: Leaf, own: RowGroups, other: RowGroups, by_place: Pointer) -> None:
    """Adds the leaf's Shapley values to ``by_place``, which is by (block, explained row, lane)."""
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
    """Groups the rows by the covariates that they miss, and returns the number of groups.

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
    """Lists and counts the explained groups that miss no covariate that a background group does."""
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
    """Adds the positive values: those of covariates that only the background group misses."""
    shares = advance(leaf.shares, other.n_missed[group] * leaf.n_shares)
    for block in range(leaf.n_blocks):
        counts, gains = _missed(other, group, block) * other.sizes[group], _effects(own, block)
        for position in range(n_partners):
            partner = own.partners[position]
            gain = counts * shares[own.n_missed[partner]]
            store_lanes(gains, partner * N_LANES, load_lanes(gains, partner * N_LANES) + gain)


@step
def _subtract_losses(own: RowGroups, group: int, n_arriving: float, leaf: Leaf) -> None:
    """Adds the negative values: those of the covariates that the explained group misses.

    They are equal, and since Shapley values sum to the change in prediction, their total is the sum
    of the gains plus ``n_arriving``, the number of background rows that reach the leaf themselves.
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
