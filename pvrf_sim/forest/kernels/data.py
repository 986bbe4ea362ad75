"""The response, the settings and the node, as the kernels that grow trees receive them."""

from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.forest.kernels.sampling import SamplingFrame

# The largest 32-bit integer. It pads SIMD vectors of ranks, since it sorts after every real rank.
LARGEST_KEY = 2**31 - 1
# The split rules: CART's, and the conditional tree's with an asymptotic or a permutation test.
CART, ASYMPTOTIC, PERMUTATION = range(3)


class ForestTask(NamedTuple):
    """The response that a forest is fitted to, the rows that it samples, and its trees' seeds."""

    response: Any  # Every row's response, divided by ``unit``.
    # The scaled response minus its median, in single precision.
    float32_response: Any
    unit: float  # A power of two that brings the largest absolute response between 1 and 2.
    frame: SamplingFrame
    seeds: Any


class Rules(NamedTuple):
    """A forest's parameters, checked and converted to plain numbers."""

    split_rule: int  # CART, ASYMPTOTIC or PERMUTATION.
    n_sampled: int  # The size of each tree's subsample.
    mtry: int
    min_split: int
    min_leaf: int
    min_leaf_share: float  # The least share of its parent's rows that a child must hold.
    n_permutations: int


class Node(NamedTuple):
    """The tree node that is being split, with the buffers that receive the split."""

    rows: Any
    size: int
    min_leaf: int
    # The sum of squared deviations of the node's responses from their mean. It is 0 until
    # ``centred`` computes it.
    sum_of_squares: float
    # The buffer that receives the left child's rows, followed by the right child's.
    children: Any
    # The buffer in which a categorical split stores how many levels go left, and their codes.
    levels: Any


def make_task(response: np.ndarray, frame: SamplingFrame, n_trees: int, seed: Any) -> ForestTask:
    scaled, exponent = scaled_to_unit(response)
    seeds = np.random.SeedSequence(seed).generate_state(n_trees, np.uint64)
    median = np.partition(scaled, len(scaled) // 2)[len(scaled) // 2]
    unit = float(np.ldexp(1.0, exponent))
    return ForestTask(scaled, (scaled - median).astype(np.float32), unit, frame, seeds)


def scaled_to_unit(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values divided by a power of two so that all lie within ±2, and that power's exponent.

    Such a division is exact, and the squares of the results cannot overflow.
    """
    exponent = np.frexp(np.fmax.reduce(np.abs(values)))[1] - 1
    return np.ldexp(values, -exponent), exponent
