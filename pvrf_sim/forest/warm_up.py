"""Compiles the forest kernels before their first use, and says so when that will take a while."""

import sys
from functools import cache

import numpy as np
from filelock import FileLock

from pvrf_sim.basics.compilation import cache_folder
from pvrf_sim.basics.encoding import Encoding
from pvrf_sim.forest import engine
from pvrf_sim.forest.kernels.covariates import level_counts, rank_covariates
from pvrf_sim.forest.kernels.data import CART, Rules, make_task
from pvrf_sim.forest.sample_design import SampleDesign


@cache
def compile_kernels() -> None:
    """Loads the kernels from the cache, or compiles them. One process compiles; others wait."""
    folder = cache_folder()
    if folder is None:
        _compile_aloud("no folder is writable to keep it")
        return
    mark = folder / "forests-compiled"
    if not mark.exists():
        with FileLock(folder / "lock"):
            if not mark.exists():
                _compile_aloud("later runs reuse the result")
                mark.touch()
    _run_every_kernel()


def _compile_aloud(reuse: str) -> None:
    print(f"Compiling the forests, which takes about 20 s; {reuse}.", file=sys.stderr)
    _run_every_kernel()


def _run_every_kernel() -> None:
    codes = np.arange(4.0).reshape(2, 2)
    encoding = Encoding.fit(codes)
    task = make_task(np.zeros(2), SampleDesign.of(2).pool(np.arange(2), 1), n_trees=1, seed=0)
    rules = Rules(CART, 1, 1, 2, 1, 0.0, 0)
    trees = engine.grow(rank_covariates(codes, encoding, CART), task, rules, n_threads=1)
    engine.predict(trees, codes, level_counts(encoding), n_threads=1)
    engine.out_of_bag(trees, codes, level_counts(encoding), task)
