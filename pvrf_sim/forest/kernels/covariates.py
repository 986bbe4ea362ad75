"""The covariates as the kernels read them: ranked once for all trees, folds, mtry and responses."""

from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.basics.encoding import Encoding
from pvrf_sim.forest.kernels.data import CART, MOST_LEVELS_TO_SCREEN, aligned, scaled_to_unit
from pvrf_sim.forest.kernels.machine.lanes import N_LANES

# Kinds of column, each with its own way to the best cut. INCOMPLETE is any with blanks but an
# unordered category, in which a blank is one more level.
DISTINCT, TIED, BINARY, INCOMPLETE, CATEGORY = range(5)
# With a greater share of columns that CART's screen cannot take, a full search is quicker.
_MOST_UNSCREENED = 0.25


class Covariates(NamedTuple):
    n_rows: int
    n_columns: int
    codes: Any  # (n, p)
    ranks: Any  # (p, n): equal values share one, blanks have the last, and a level's is its code
    places: Any  # (p, n): the ranks with their ties broken
    ranked_values: Any  # each number's value by rank, one column after another; blank is infinite
    first_values: Any  # where each column's start
    n_ranks: Any
    kinds: Any
    has_levels: Any  # ordered or unordered category
    any_category: bool
    share_measured: float  # of the columns: complete numbers with more than two values
    all_have_one_df: bool
    blocks: Any  # (blocks, n, N_LANES): the columns whose moments are taken, scaled
    lanes: Any  # each such column's place in the blocks
    # For CART's screen.
    suits_screen: bool
    low_bits: int  # enough for any rank, and for any node's size
    mean_ranks: float  # of the measured; twice without ties, since a cut then orders the rows
    n_binary_blocks: int
    binary_bits: Any  # (blocks, n): a bit for each column of two values, set by the lower
    binary_lanes: Any  # each such column's place in those blocks; the others' is past the last


def rank_covariates(codes: np.ndarray, encoding: Encoding, chooser: int) -> Covariates:
    n, p = codes.shape
    n_levels, has_blanks = level_counts(encoding), np.isnan(codes).any(axis=0)
    ranks, places = np.empty((2, p, n), np.int32)
    ranked_values = [np.empty(0)] * p
    for j in range(p):
        if n_levels[j]:
            ranks[j] = np.where(np.isnan(codes[:, j]), n_levels[j], codes[:, j])
        else:
            ranked_values[j] = _rank(codes[:, j], ranks[j], places[j])
    n_ranks = ranks.max(axis=1).astype(np.int64) + 1
    kinds = np.select(
        [n_levels > 0, has_blanks, n_ranks <= 2, n_ranks == n],
        [CATEGORY, INCOMPLETE, BINARY, DISTINCT],
        TIED,
    )
    with_moments = (kinds != CATEGORY) & (chooser != CART)
    in_blocks = [ranks[j] if kinds[j] == BINARY else codes[:, j] for j in np.where(with_moments)[0]]
    is_binary = kinds == BINARY
    binary_bits = np.packbits(ranks[is_binary] == 0, axis=0, bitorder="little")
    n_unscreened = np.sum((kinds == INCOMPLETE) | (n_levels >= MOST_LEVELS_TO_SCREEN))
    return Covariates(
        n_rows=n,
        n_columns=p,
        codes=np.require(codes, float, ["C", "W"]),  # one array type, so one compilation
        ranks=ranks,
        places=places if (kinds == TIED).any() else ranks,
        ranked_values=np.concatenate(ranked_values),
        first_values=np.cumsum([0, *map(len, ranked_values)]),
        n_ranks=n_ranks,
        kinds=kinds,
        has_levels=np.array([column.levels is not None for column in encoding.columns], np.uint8),
        any_category=bool(n_levels.any()),
        share_measured=float(np.mean(kinds <= TIED)),
        all_have_one_df=not (n_levels.any() or has_blanks.any()),
        blocks=_blocks(in_blocks, n),
        lanes=np.maximum(np.cumsum(with_moments) - 1, 0),
        suits_screen=bool(n_unscreened <= _MOST_UNSCREENED * p and n * p < 2**31),
        low_bits=max(8, n.bit_length()),
        mean_ranks=float(n_ranks @ (2 * (kinds == DISTINCT) + (kinds == TIED)) / p),
        n_binary_blocks=len(binary_bits),
        binary_bits=binary_bits,
        binary_lanes=np.where(is_binary, np.cumsum(is_binary) - 1, len(binary_bits) * N_LANES),
    )


def level_counts(encoding: Encoding) -> np.ndarray:
    """The levels of each column that is split by subsets, else 0. Two levels need only a cut."""
    counts = np.array([0 if c.ordered else len(c.levels or ()) for c in encoding.columns])
    return np.where(counts > 2, counts, 0)


def _rank(values: np.ndarray, ranks: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Fills the ranks and places, and returns the value of each rank."""
    column = np.where(np.isnan(values), np.inf, values)
    order = np.argsort(column)
    ascending = column[order]
    is_new = np.concatenate([[True], ascending[1:] != ascending[:-1]])
    ranks[order], places[order] = np.cumsum(is_new) - 1, np.arange(len(order))
    return ascending[is_new]


def _blocks(columns: list[np.ndarray], n_rows: int) -> np.ndarray:
    n_blocks = -(-len(columns) // N_LANES)
    blocks = aligned(n_blocks * n_rows * N_LANES).reshape(n_blocks, n_rows, N_LANES)
    for lane, column in enumerate(columns):
        blocks[lane // N_LANES, :, lane % N_LANES] = scaled_to_unit(column.astype(float))[0]
    return blocks
