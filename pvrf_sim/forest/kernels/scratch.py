"""The working memory with which one thread grows trees."""

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.forest.kernels.machine.lanes import N_LANES

# CART's approximate search takes categories of up to this many levels, and has room for the sums
# of that many, plus one vector, for each candidate covariate.
MOST_LEVELS_TO_SCREEN = 128
LEVELS_PER_CANDIDATE = MOST_LEVELS_TO_SCREEN + N_LANES


class Scratch(NamedTuple):
    """One thread's working arrays, so that no memory is allocated while a tree grows."""

    random_state: Any  # The state of the current tree's random number generator.
    reciprocals: Any  # 1 / k at index k, and 0 at index 0.
    integers: Any  # k at index k.
    clusters: Any
    rows: Any  # The tree's rows, in two halves. A node's children are written to the other half.
    pending: Any  # A stack with the number, first row and size of each node still to be visited.
    residuals: Any
    candidates: Any  # A permutation of the columns, whose first mtry are the node's candidates.
    scores: Any  # Each candidate's evidence of association, in a conditional tree.
    # These serve to sort a node's rows by one covariate.
    keys: Any  # Each row's rank in the whole table.
    digits: Any  # The part of each key that the current round of the sort reads.
    slots: Any  # Each row's rank within the node.
    bits: Any
    bits_before: Any
    # These have an entry for each group of a node's rows that share a covariate's value.
    group_sums: Any
    group_sizes: Any
    group_ranks: Any
    group_order: Any
    group_means: Any
    goes_left: Any
    # These have an entry for each possible cut of a node on one covariate.
    gains: Any
    left_sums: Any
    left_sizes: Any
    # These serve to divide a node's rows between its children.
    is_listed: Any  # 1 for each level that goes left.
    sides: Any  # A bit for each row, which is set if the row goes left.
    # These serve to work on eight covariates at once, one in each vector lane.
    lane_starts: Any  # Where each lane's covariate starts in the table of ranks.
    lane_keys: Any
    moments: Any
    block_is_ready: Any
    # The fields from here to ``shortlist`` belong to CART's approximate search, the screen.
    singles: Any  # A single-precision number for each row.
    packed: Any  # Each row's rounded residual and a count of 1, packed into one integer.
    bins: Any  # The sum of ``packed`` for each rank of one covariate.
    # These list a node's candidates by kind, each as its position in ``candidates`` plus 1.
    number_owners: Any
    binary_owners: Any
    other_owners: Any
    # These describe the levels that each categorical candidate has in the node.
    n_levels: Any
    level_codes: Any
    level_sums: Any
    level_lefts: Any
    # These have an entry for each cut that the screen has recorded as the best in its lane.
    owners: Any
    best_gains: Any
    second_gains: Any
    best_cuts: Any
    shortlist: Any
    # These belong to the conditional tree's permutation test.
    shuffled: Any
    missing_dummy: Any


def aligned(size: int, dtype: Any = float) -> np.ndarray:
    """An array of zeros that starts on a cache line, and shares no line with another array."""
    memory = np.zeros(size * np.dtype(dtype).itemsize + 128, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + len(memory) - 128].view(dtype)


def allocate_scratch(n_rows: int, n_ranks: np.ndarray, n_sampled: int) -> Scratch:
    """Memory for trees of ``n_sampled`` rows. ``n_ranks`` counts each column's distinct values."""
    # The sizes have a margin, since vectorised loops read and write past the last row or column.
    m, p = n_sampled + 2 * N_LANES, len(n_ranks) + N_LANES
    values = int(n_ranks.max()) + 2 * N_LANES
    groups, words = max(m, values), max(n_rows, values) // 64 + m + 64
    sizes: dict[str, tuple[int, Any]] = {
        "random_state": (1, np.uint64),
        "clusters": (n_rows, np.int32),
        "rows": (2 * m + N_LANES, np.int32),
        "pending": (3 * m, np.int32),
        "candidates": (p, np.int32),
        "scores": (p, float),
        **dict.fromkeys(["group_sums", "group_means", "left_sums", "gains"], (groups, float)),
        "sides": (m, np.uint8),
        "goes_left": (m, np.uint8),
        "lane_starts": (N_LANES, np.int32),
        "moments": (3 * p, float),
        "block_is_ready": (p, np.uint8),
        **dict.fromkeys(["bits", "bits_before"], (words, np.int64)),
        "lane_keys": (m * N_LANES, np.int32),
        **dict.fromkeys(
            ["integers", "group_sizes", "group_ranks", "left_sizes", "is_listed"],
            (groups, np.int32),
        ),
        **dict.fromkeys(["reciprocals", "residuals", "shuffled", "missing_dummy"], (m, float)),
        **dict.fromkeys(["keys", "digits", "slots", "group_order", "packed"], (m, np.int32)),
        "singles": (m, np.float32),
        "bins": (values, np.int32),
        **dict.fromkeys(["number_owners", "binary_owners", "other_owners"], (p, np.int32)),
        "n_levels": (p, np.int32),
        **dict.fromkeys(
            ["level_codes", "level_sums", "level_lefts"], (p * LEVELS_PER_CANDIDATE, np.int32)
        ),
        **dict.fromkeys(["best_gains", "second_gains"], (p * N_LANES, np.float32)),
        **dict.fromkeys(["owners", "best_cuts", "shortlist"], (p * N_LANES, np.int32)),
    }
    lengths = [-(-size * np.dtype(dtype).itemsize // 64) * 64 for size, dtype in sizes.values()]
    memory, ends = aligned(sum(lengths), np.uint8), accumulate(lengths)
    parts = (memory[end - length : end] for end, length in zip(ends, lengths, strict=True))
    scratch = Scratch(**{name: next(parts).view(dtype) for name, (_, dtype) in sizes.items()})
    scratch.reciprocals[1:m] = 1 / np.arange(1, m)
    scratch.integers[:groups] = np.arange(groups)
    return scratch
