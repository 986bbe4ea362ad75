"""The covariates in the form that trees are grown from, ranked once for all trees and folds."""

from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.basics.encoding import Encoding
from pvrf_sim.forest.kernels.data import CART, scaled_to_unit
from pvrf_sim.forest.kernels.machine.lanes import N_LANES
from pvrf_sim.forest.kernels.scratch import MOST_LEVELS_TO_SCREEN, aligned

# The kinds of covariate, each with its own search for the best split. The first three have no
# missing values: DISTINCT has no ties, TIED has ties, and BINARY has two values. INCOMPLETE is
# numeric or ordinal with missing values. CATEGORY is unordered, with "missing" as one more level.
DISTINCT, TIED, BINARY, INCOMPLETE, CATEGORY = range(5)
# CART's approximate split search cannot handle a covariate with missing values or very many levels.
# If the share of such covariates exceeds this, an exact search of all covariates is faster.
_MOST_UNSCREENED = 0.25


class Covariates(NamedTuple):
    """The covariates, with their ranks and everything else that is computed once per forest."""

    n_rows: int
    n_columns: int
    codes: Any  # The encoded values, of shape (n, p).
    ranks: (
        Any  # Dense ranks, of shape (p, n). Missing values rank last; a level's rank is its code.
    )
    ranked_values: Any  # Each numeric column's sorted distinct values, with infinity for missing.
    value_starts: Any  # The index in ``ranked_values`` at which each column starts.
    n_ranks: Any
    kinds: Any
    # The value is 1 for a categorical column, whether ordered or not, and 0 for a numeric one.
    has_levels: Any
    any_category: bool
    # The next three fields are for the conditional tree's tests of association.
    all_have_one_df: bool
    # The scaled values of all covariates except unordered categorical ones, in groups of eight
    # columns. The shape is (groups, n, 8).
    moment_blocks: Any
    # For each covariate that is stored in ``moment_blocks``, its column index there.
    moment_lanes: Any
    # The remaining fields are for CART's approximate split search (the ``screen`` package).
    suits_screen: bool
    # The number of bits needed to store any rank or any node's size.
    low_bits: int
    share_numeric: float  # The share of the columns that are complete and have over two values.
    # The numbers of distinct values, summed over the complete non-binary numeric columns and
    # divided by the number of all columns.
    mean_ranks: float
    n_binary_blocks: int
    # The binary covariates, packed eight to a byte for each row. A set bit means the lower value.
    binary_bits: Any
    # Each binary column's bit index in ``binary_bits``. Other columns get an unused index.
    binary_lanes: Any


def rank_covariates(codes: np.ndarray, encoding: Encoding, split_rule: int) -> Covariates:
    n, p = codes.shape
    n_levels, has_missing = level_counts(encoding), np.isnan(codes).any(axis=0)
    ranks = np.empty((p, n), np.int32)
    ranked_values = [np.empty(0)] * p
    for j in range(p):
        if n_levels[j]:
            ranks[j] = np.where(np.isnan(codes[:, j]), n_levels[j], codes[:, j])
        else:
            values = np.where(np.isnan(codes[:, j]), np.inf, codes[:, j])
            ranked_values[j], ranks[j] = np.unique(values, return_inverse=True)
    n_ranks = ranks.max(axis=1).astype(np.int64) + 1
    kinds = np.select(
        [n_levels > 0, has_missing, n_ranks <= 2, n_ranks == n],
        [CATEGORY, INCOMPLETE, BINARY, DISTINCT],
        TIED,
    )
    with_moments = (kinds != CATEGORY) & (split_rule != CART)
    in_blocks = [ranks[j] if kinds[j] == BINARY else codes[:, j] for j in np.where(with_moments)[0]]
    is_binary = kinds == BINARY
    binary_bits = np.packbits(ranks[is_binary] == 0, axis=0, bitorder="little")
    n_unscreened = np.sum((kinds == INCOMPLETE) | (n_levels >= MOST_LEVELS_TO_SCREEN))
    return Covariates(
        n_rows=n,
        n_columns=p,
        # numba would compile the kernels again for a read-only or Fortran-ordered array.
        codes=np.require(codes, float, ["C", "W"]),
        ranks=ranks,
        ranked_values=np.concatenate(ranked_values),
        value_starts=np.cumsum([0, *map(len, ranked_values)]),
        n_ranks=n_ranks,
        kinds=kinds,
        has_levels=np.array([column.levels is not None for column in encoding.columns], np.uint8),
        any_category=bool(n_levels.any()),
        share_numeric=float(np.mean(kinds <= TIED)),
        all_have_one_df=not (n_levels.any() or has_missing.any()),
        moment_blocks=_blocks(in_blocks, n),
        moment_lanes=np.maximum(np.cumsum(with_moments) - 1, 0),
        suits_screen=bool(n_unscreened <= _MOST_UNSCREENED * p and n * p < 2**31),
        low_bits=max(8, n.bit_length()),
        mean_ranks=float(n_ranks @ (kinds <= TIED) / p),
        n_binary_blocks=len(binary_bits),
        binary_bits=binary_bits,
        binary_lanes=np.where(is_binary, np.cumsum(is_binary) - 1, len(binary_bits) * N_LANES),
    )


def level_counts(encoding: Encoding) -> np.ndarray:
    """The number of levels of each unordered category with three or more, and 0 for other columns.

    Only those columns are split by subsets of their levels. The others are cut at a threshold.
    """
    counts = np.array([0 if c.ordered else len(c.levels or ()) for c in encoding.columns])
    return np.where(counts > 2, counts, 0)


def _blocks(columns: list[np.ndarray], n_rows: int) -> np.ndarray:
    """Scales the columns to within ±2 and stacks them in eights, with shape (groups, rows, 8)."""
    n_blocks = -(-len(columns) // N_LANES)
    blocks = aligned(n_blocks * n_rows * N_LANES).reshape(n_blocks, n_rows, N_LANES)
    for lane, column in enumerate(columns):
        blocks[lane // N_LANES, :, lane % N_LANES] = scaled_to_unit(column.astype(float))[0]
    return blocks
