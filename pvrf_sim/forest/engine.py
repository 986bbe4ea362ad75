"""Grows and predicts trees in parallel. Results do not depend on the number of threads."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from pvrf_sim.forest.kernels.covariates import Covariates
from pvrf_sim.forest.kernels.data import ForestTask, Rules
from pvrf_sim.forest.kernels.growth import GROWING_KERNELS
from pvrf_sim.forest.kernels.machine.lanes import N_LANES
from pvrf_sim.forest.kernels.prediction import start_walk, sum_out_of_bag, sum_trees
from pvrf_sim.forest.kernels.scratch import allocate_scratch
from pvrf_sim.forest.kernels.trees import Trees, empty_trees, join_trees

# The limits on the size of one batch of trees, in rows times covariates. The largest batch takes
# about a second to grow, after which Python can respond to Ctrl-C.
_MOST_WORK_PER_BATCH = 2**23
_LEAST_WORK_PER_BATCH = 2**17
_ROWS_PER_BLOCK = 2**15


class Grower:
    """Grows trees on subsamples of up to ``most_sampled`` rows, reusing each thread's memory."""

    def __init__(self, data: Covariates, most_sampled: int) -> None:
        self._data, self._most_sampled, self._per_thread = data, most_sampled, threading.local()

    def batches(self, task: ForestTask, rules: Rules, n_threads: int) -> list[Trees]:
        """Grows one tree for each of the task's seeds, and returns them in batches, in order."""
        data, m = self._data, task.frame.most_rows
        most_nodes = 2 * max(1, m // rules.min_leaf)
        # This bounds the level codes that one tree of m rows stores. A categorical split stores the
        # levels of its smaller child, and a row is in the smaller child at most log2(m) times. The
        # remainder is room for the levels of a split that is tried and not chosen.
        most_levels = m * (m.bit_length() + 2) + N_LANES if data.any_category else 0

        def grow_batch(seeds: np.ndarray) -> Trees:
            if not hasattr(self._per_thread, "scratch"):
                self._per_thread.scratch = allocate_scratch(
                    data.n_rows, data.n_ranks, self._most_sampled
                )
            trees = empty_trees(len(seeds), most_nodes, most_levels)
            GROWING_KERNELS[rules.split_rule](
                data, task._replace(seeds=seeds), rules, self._per_thread.scratch, trees
            )
            return trees

        work_per_tree = m * (rules.mtry + 8) * max(1, rules.n_permutations // 4)
        return in_threads(grow_batch, _batches(task.seeds, work_per_tree, n_threads), n_threads)


def grow(data: Covariates, task: ForestTask, rules: Rules, n_threads: int) -> Trees:
    return join_trees(Grower(data, task.frame.most_rows).batches(task, rules, n_threads))


def _batches(seeds: np.ndarray, work_per_tree: int, n_threads: int) -> list[np.ndarray]:
    """Divides the trees' seeds into batches that get smaller, so that threads finish together."""
    least, most = (
        max(1, work // work_per_tree) for work in (_LEAST_WORK_PER_BATCH, _MOST_WORK_PER_BATCH)
    )
    batches = []
    while len(seeds):
        size = min(most, max(least, len(seeds) // (2 * n_threads - 1)))
        batches.append(seeds[:size])
        seeds = seeds[size:]
    return batches


def predict(trees: Trees, codes: np.ndarray, level_counts: np.ndarray, n_threads: int) -> Any:
    def predict_block(block: np.ndarray) -> np.ndarray:
        walk = start_walk(block, level_counts)
        sum_trees(trees, walk)
        return walk.totals / trees.n_trees

    n_blocks = min(len(codes), max(n_threads, -(-len(codes) // _ROWS_PER_BLOCK)))
    return np.concatenate(in_threads(predict_block, np.array_split(codes, n_blocks), n_threads))


def out_of_bag(trees: Trees, codes: np.ndarray, level_counts: np.ndarray, task: ForestTask) -> Any:
    """Each row's out-of-bag prediction, or NaN if every tree drew the row's cluster."""
    walk = start_walk(codes, level_counts)
    sum_out_of_bag(trees, walk, task)
    return walk.totals / np.where(walk.counts > 0, walk.counts, np.nan)


def in_threads(function: Callable[[Any], Any], items: Sequence[Any], n_threads: int) -> list[Any]:
    """Applies ``function`` to each item in ``n_threads`` threads, and returns the results in order.

    joblib is not used, since it polls every 10 ms, which is half the time of a small forest.
    """
    if n_threads == 1 or len(items) == 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(n_threads) as pool:
        return list(pool.map(function, items))
