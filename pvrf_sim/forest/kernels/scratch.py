"""The working memory with which one thread grows trees."""

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.forest.kernels.machine.lanes import N_LANES

# CART's approximate split search handles categorical covariates with up to this many levels. Each
# candidate covariate gets memory for that many sums, plus eight for padding.
MOST_LEVELS_TO_SCREEN = 128
LEVELS_PER_CANDIDATE = MOST_LEVELS_TO_SCREEN + N_LANES


class Scratch(NamedTuple):
    """One thread's working arrays, so that no memory is allocated while a tree grows."""

    random_state: Any  # The state of the current tree's random number generator.
    # A lookup table with 1 / k at index k, and 0 at index 0.
    reciprocals: Any
    # A lookup table with the integer k at index k.
    integers: Any
    clusters: Any
    # The row indices of the tree's subsample, in a buffer with two halves. A split reads a node's
    # rows from one half, and writes its children's rows to the other.
    rows: Any
    pending: Any  # A stack with the number, first row and size of each node still to be visited.
    residuals: Any
    candidates: Any  # A permutation of the columns, whose first mtry are the node's candidates.
    scores: Any  # Each candidate's evidence of association, in a conditional tree.
    # The next five arrays are for sorting a node's rows by one covariate, starting from ``keys``,
    # which holds each row's rank in the whole data set.
    keys: Any
    # The bits of each row's rank that the current round of the radix sort reads.
    digits: Any
    slots: Any  # Each row's rank within the node.
    bits: Any
    bits_before: Any
    # The next six arrays have an entry for each distinct value of one covariate in the node.
    group_sums: Any
    group_sizes: Any
    group_ranks: Any
    group_order: Any
    group_means: Any
    goes_left: Any
    # The next three arrays have an entry for each possible split of a node on one covariate.
    gains: Any
    left_sums: Any
    left_sizes: Any
    # The next two arrays are for dividing a node's rows between its children. ``is_listed`` is 1
    # for each level of a categorical covariate that goes to the left child.
    is_listed: Any
    sides: Any  # A bit for each row, which is set if the row goes left.
    # The next four arrays are for processing eight covariates at once with SIMD vectors.
    # ``lane_starts`` holds the offsets of those covariates in the table of ranks.
    lane_starts: Any
    lane_keys: Any
    moments: Any
    block_is_ready: Any
    # The fields from here to ``shortlist`` are for CART's approximate split search. ``singles`` is
    # temporary storage for one single-precision number per row.
    singles: Any
    packed: Any  # Each row's rounded residual and a count of 1, packed into one integer.
    # A histogram: the sum of the ``packed`` residuals at each distinct value of one covariate.
    bins: Any
    # The next three arrays list the node's numeric, binary and other candidate covariates, each by
    # its index in ``candidates`` plus 1.
    number_owners: Any
    binary_owners: Any
    other_owners: Any
    # The next four arrays describe the levels that each categorical candidate has in the node.
    n_levels: Any
    level_codes: Any
    level_sums: Any
    level_lefts: Any
    # The next five arrays have an entry for each split that the approximate search has recorded.
    owners: Any
    best_gains: Any
    second_gains: Any
    best_cuts: Any
    shortlist: Any
    # The last two arrays are for the conditional tree's permutation test.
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
