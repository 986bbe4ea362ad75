"""What the growing kernel reads and writes: ranked covariates, rules and scratch space."""

from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.encoding import Encoding
from pvrf_sim.forest.kernels.machine import N_LANES

# Kinds of column, each with its own way to the best cut.
DISTINCT, TIED, BINARY, CATEGORY = range(4)
# Ways to choose a node's covariate.
CART, ASYMPTOTIC, PERMUTATION = range(3)


class Covariates(NamedTuple):
    """A data set, ranked once for all trees, folds, mtry values and responses."""

    n_rows: int
    n_columns: int
    values: Any  # (n, p)
    ranks: Any  # (p, n); equal values share a rank, and no rank is skipped
    n_ranks: Any
    kinds: Any
    has_levels: Any  # ordered or unordered category
    any_category: bool
    blocks: Any  # (blocks, n, N_LANES): the columns whose moments are taken, scaled
    lanes: Any  # each such column's place in the blocks


class Task(NamedTuple):
    response: Any  # of all rows, in units of ``unit``
    unit: float
    eligible: Any  # the rows that a tree may draw
    seeds: Any  # one a tree


class Rules(NamedTuple):
    chooser: int
    n_sampled: int
    mtry: int
    min_split: int
    min_leaf: int
    min_leaf_share: float
    n_permutations: int


class Node(NamedTuple):
    """A node being split. ``Scratch.residuals`` holds its responses less their mean."""

    rows: Any
    size: int
    min_leaf: int
    sum_of_squares: float


class Scratch(NamedTuple):
    """One thread's working memory, so that nothing is allocated inside a tree."""

    counter: Any
    reciprocals: Any
    rows: Any
    pending: Any  # (node, first row, size) of the nodes still to visit
    residuals: Any
    candidates: Any
    scores: Any  # by candidate
    # Ordering a node's rows.
    keys: Any
    slots: Any
    bits: Any
    bits_before: Any
    # Groups of rows with one value, by slot.
    group_sums: Any
    group_sizes: Any
    group_rows: Any
    group_order: Any
    goes_left: Any
    gains: Any
    spill: Any
    ordered_rows: Any
    # Several covariates at once.
    lane_residuals: Any
    lane_candidates: Any
    lane_starts: Any
    lane_keys: Any
    lane_slots: Any
    lane_gains: Any
    moments: Any
    block_is_ready: Any
    # The permutation test.
    shuffled: Any


def rank_covariates(codes: np.ndarray, encoding: Encoding, chooser: int) -> Covariates:
    n, p = codes.shape
    ranks, n_ranks = np.empty((p, n), np.int32), np.empty(p, np.int64)
    for j in range(p):
        column = codes[:, j].copy()
        order = np.argsort(column)
        ascending = column[order]
        ranks[j, order[0]] = 0
        ranks[j, order[1:]] = np.cumsum(ascending[1:] != ascending[:-1])
        n_ranks[j] = ranks[j, order[-1]] + 1
    kinds = np.select(
        [level_counts(encoding) > 0, n_ranks <= 2, n_ranks == n], [CATEGORY, BINARY, DISTINCT], TIED
    )
    has_levels = np.array([column.levels is not None for column in encoding.columns], np.uint8)
    with_moments = kinds == BINARY if chooser == CART else kinds != CATEGORY
    in_blocks = [ranks[j] if kinds[j] == BINARY else codes[:, j] for j in np.where(with_moments)[0]]
    return Covariates(
        n_rows=n,
        n_columns=p,
        values=np.require(codes, float, ["C", "W"]),  # one array type, so one compilation
        ranks=ranks,
        n_ranks=n_ranks,
        kinds=kinds,
        has_levels=has_levels,
        any_category=bool((kinds == CATEGORY).any()),
        blocks=_blocks(in_blocks, n),
        lanes=np.maximum(np.cumsum(with_moments) - 1, 0),
    )


def level_counts(encoding: Encoding) -> np.ndarray:
    """The levels of each column that is split by subsets, else 0. Two levels need only a cut."""
    counts = np.array([0 if c.ordered else len(c.levels or ()) for c in encoding.columns])
    return np.where(counts > 2, counts, 0)


def make_task(response: np.ndarray, eligible: np.ndarray, n_trees: int, seed: Any) -> Task:
    scaled, exponent = _scaled_to_unit(response)
    seeds = np.random.SeedSequence(seed).generate_state(n_trees, np.uint64)
    return Task(scaled, float(np.ldexp(1.0, exponent)), eligible.astype(np.int32), seeds)


def _scaled_to_unit(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values over a power of two, and its exponent: no digit is lost and no square overflows."""
    exponent = np.frexp(np.abs(values).max(axis=0))[1] - 1
    return np.ldexp(values, -exponent), exponent


def _blocks(columns: list[np.ndarray], n_rows: int) -> np.ndarray:
    n_blocks = -(-len(columns) // N_LANES)
    blocks = _aligned(n_blocks * n_rows * N_LANES).reshape(n_blocks, n_rows, N_LANES)
    for lane, column in enumerate(columns):
        blocks[lane // N_LANES, :, lane % N_LANES] = _scaled_to_unit(column.astype(float))[0]
    return blocks


def _aligned(size: int, dtype: Any = float) -> np.ndarray:
    """Zeros on cache lines of their own, which no load straddles and no other thread shares."""
    memory = np.zeros(size * np.dtype(dtype).itemsize + 128, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + len(memory) - 128].view(dtype)


def allocate_scratch(data: Covariates, rules: Rules) -> Scratch:
    # Loops that take several rows or columns at once run past the last.
    m, p = rules.n_sampled + 2 * N_LANES, data.n_columns + N_LANES
    words = data.n_rows // 64 + m + 64
    sizes: dict[str, tuple[int, Any]] = {
        "counter": (1, np.uint64),
        "reciprocals": (m, float),
        "rows": (data.n_rows + 2 * N_LANES, np.int32),
        "pending": (3 * m, np.int32),
        "candidates": (p, np.int32),
        "bits": (words, np.int64),
        "bits_before": (words, np.int64),
        "lane_residuals": (m * N_LANES, float),
        "lane_candidates": (N_LANES, np.int32),
        "lane_starts": (N_LANES, np.int64),
        **dict.fromkeys(["lane_keys", "lane_slots"], (m * N_LANES, np.int32)),
        "lane_gains": (N_LANES, float),
        "moments": (3 * p, float),
        "block_is_ready": (p, np.uint8),
        "goes_left": (m, np.uint8),
        "scores": (p, float),
        **dict.fromkeys(["residuals", "group_sums", "gains", "shuffled"], (m, float)),
        **dict.fromkeys(
            ["keys", "slots", "group_sizes", "group_rows", "group_order", "spill", "ordered_rows"],
            (m, np.int32),
        ),
    }
    scratch = Scratch(**{name: _aligned(*size) for name, size in sizes.items()})
    scratch.reciprocals[1:] = 1 / np.arange(1, m)
    return scratch
