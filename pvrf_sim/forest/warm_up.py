"""Compiles the forest kernels before their first use, and says so when that will take a while."""

import sys
from contextlib import nullcontext
from functools import cache

import numpy as np
from filelock import FileLock

from pvrf_sim.compilation import cache_folder
from pvrf_sim.encoding import Encoding
from pvrf_sim.forest import engine
from pvrf_sim.forest.kernels.covariates import level_counts, rank_covariates
from pvrf_sim.forest.kernels.data import CART, Rules, make_task


@cache
def compile_kernels() -> None:
    """Loads the kernels from the cache, or compiles them. One process compiles; others wait."""
    folder = cache_folder()
    with FileLock(folder / "lock") if folder and not _is_cached() else nullcontext():
        if not _is_cached():
            reuse = "later runs reuse the result" if folder else "no folder is writable to keep it"
            print(f"Compiling the forests, which takes about 20 s; {reuse}.", file=sys.stderr)
        _run_every_kernel()


def _is_cached() -> bool:
    folder = cache_folder()
    python = f"py{sys.version_info.major}{sys.version_info.minor}"
    return folder is not None and any(folder.rglob(f"prediction.sum_trees-*.{python}.nbi"))


def _run_every_kernel() -> None:
    codes = np.arange(4.0).reshape(2, 2)
    encoding = Encoding.fit(codes)
    task = make_task(np.zeros(2), np.arange(2), n_trees=1, seed=0)
    rules = Rules(CART, 1, 1, 2, 1, 0.0, 0)
    trees = engine.grow(rank_covariates(codes, encoding, CART), task, rules, n_threads=1)
    engine.predict(trees, codes, level_counts(encoding), n_threads=1)
