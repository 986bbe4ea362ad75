"""What the growing kernel reads and writes beside the covariates: rules and scratch space."""

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.forest.kernels.machine.lanes import N_LANES
from pvrf_sim.forest.kernels.sampling import Pool

PAST_ALL = 2**31 - 1  # the key of a lane that holds no row
MOST_ROWS_TO_PAIR = 3 * N_LANES
MOST_LEVELS_TO_SCREEN = 128
LEVELS_A_CANDIDATE = MOST_LEVELS_TO_SCREEN + N_LANES
# Ways to choose a node's covariate.
CART, ASYMPTOTIC, PERMUTATION = range(3)


class Task(NamedTuple):
    response: Any  # of all rows, in units of ``unit``
    rough_response: Any  # less its median, in single precision
    unit: float
    pool: Pool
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
    """A node being split. ``centred`` gives it its sum of squares, and fills its residuals."""

    rows: Any
    size: int
    min_leaf: int
    sum_of_squares: float
    children: Any  # room for the same rows, the left child's first
    levels: Any  # room in the tree for a list of levels


class Cuts(NamedTuple):
    """A covariate's possible cuts of a node, in any order. The keys grow with the left sides."""

    keys: Any
    gains: Any
    left_sizes: Any


class Scratch(NamedTuple):
    """One thread's working memory, so that nothing is allocated inside a tree."""

    counter: Any
    reciprocals: Any
    integers: Any  # 0, 1, 2, ...
    clusters: Any
    rows: Any  # two halves: a node's children lie in the other
    pending: Any  # (node, first row, size) of the nodes still to visit
    residuals: Any
    candidates: Any
    scores: Any  # by candidate
    # Ordering a node's rows.
    keys: Any  # their ranks in one column
    digits: Any  # the part of each key that a round of the bit set sees
    slots: Any
    bits: Any
    bits_before: Any
    # Groups of rows with one value.
    group_sums: Any
    group_sizes: Any
    group_ranks: Any
    group_order: Any
    group_means: Any
    goes_left: Any
    # By cut.
    gains: Any
    left_sums: Any
    left_sizes: Any
    # The same for each candidate of a small node.
    paired_keys: Any
    paired_gains: Any
    paired_sizes: Any
    # Partitioning.
    is_listed: Any  # by level
    sides: Any
    # Several covariates at once.
    lane_residuals: Any
    lane_candidates: Any
    lane_starts: Any  # of each lane's column, in the ranks
    lane_slots: Any
    lane_gains: Any
    moments: Any
    block_is_ready: Any
    # The screen: by row, and by rank.
    singles: Any
    terms: Any
    bins: Any
    # Its candidates of each kind.
    number_owners: Any
    binary_owners: Any  # by lane
    other_owners: Any
    # The levels of each of them.
    n_levels: Any
    level_codes: Any
    level_sums: Any
    level_lefts: Any
    # The leaders of each lane that it recorded.
    owners: Any
    best_gains: Any
    second_gains: Any
    best_cuts: Any
    shortlist: Any
    # The permutation test.
    shuffled: Any
    blank_dummy: Any


def make_task(response: np.ndarray, pool: Pool, n_trees: int, seed: Any) -> Task:
    scaled, exponent = scaled_to_unit(response)
    seeds = np.random.SeedSequence(seed).generate_state(n_trees, np.uint64)
    middle = np.partition(scaled, len(scaled) // 2)[len(scaled) // 2]
    return Task(
        scaled, (scaled - middle).astype(np.float32), float(np.ldexp(1.0, exponent)), pool, seeds
    )


def scaled_to_unit(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values over a power of two, and its exponent: no digit is lost and no square overflows."""
    exponent = np.frexp(np.fmax.reduce(np.abs(values)))[1] - 1
    return np.ldexp(values, -exponent), exponent


def aligned(size: int, dtype: Any = float) -> np.ndarray:
    """Zeros on cache lines of their own, which no load straddles and no other thread shares."""
    memory = np.zeros(size * np.dtype(dtype).itemsize + 128, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + len(memory) - 128].view(dtype)


def allocate_scratch(n_rows: int, n_ranks: np.ndarray, n_sampled: int) -> Scratch:
    # Loops that take several rows or columns at once run past the last.
    m, p = n_sampled + 2 * N_LANES, len(n_ranks) + N_LANES
    values = int(n_ranks.max()) + 2 * N_LANES
    groups, words = max(m, values), max(n_rows, values) // 64 + m + 64
    sizes: dict[str, tuple[int, Any]] = {
        "counter": (1, np.uint64),
        "clusters": (n_rows, np.int32),
        "rows": (2 * m + N_LANES, np.int32),
        "pending": (3 * m, np.int32),
        "candidates": (p, np.int32),
        "paired_gains": (p * MOST_ROWS_TO_PAIR, float),
        **dict.fromkeys(["paired_keys", "paired_sizes"], (p * MOST_ROWS_TO_PAIR, np.int32)),
        "scores": (p, float),
        **dict.fromkeys(["group_sums", "group_means", "left_sums", "gains"], (groups, float)),
        "sides": (m, np.uint8),
        "goes_left": (m, np.uint8),
        "lane_residuals": (m * N_LANES, float),
        **dict.fromkeys(["lane_candidates", "lane_starts"], (N_LANES, np.int32)),
        "lane_gains": (N_LANES, float),
        "moments": (3 * p, float),
        "block_is_ready": (p, np.uint8),
        **dict.fromkeys(["bits", "bits_before"], (words, np.int64)),
        "lane_slots": (m * N_LANES, np.int32),
        **dict.fromkeys(
            ["integers", "group_sizes", "group_ranks", "left_sizes", "is_listed"],
            (groups, np.int32),
        ),
        **dict.fromkeys(["reciprocals", "residuals", "shuffled", "blank_dummy"], (m, float)),
        **dict.fromkeys(["keys", "digits", "slots", "group_order", "terms"], (m, np.int32)),
        "singles": (m, np.float32),
        "bins": (values, np.int32),
        **dict.fromkeys(["number_owners", "binary_owners", "other_owners"], (p, np.int32)),
        "n_levels": (p, np.int32),
        **dict.fromkeys(
            ["level_codes", "level_sums", "level_lefts"], (p * LEVELS_A_CANDIDATE, np.int32)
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
