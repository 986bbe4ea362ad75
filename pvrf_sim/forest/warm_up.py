"""Compiles a forest's kernels before their first use, and says so when that will take a while."""

import sys
from functools import cache

import numpy as np
from filelock import FileLock

from pvrf_sim.basics.compilation import cache_folder
from pvrf_sim.basics.encoding import Encoding
from pvrf_sim.basics.loading import loading
from pvrf_sim.forest import engine
from pvrf_sim.forest.kernels.covariates import level_counts, rank_covariates
from pvrf_sim.forest.kernels.data import ASYMPTOTIC, CART, PERMUTATION, Rules, make_task
from pvrf_sim.forest.sample_design import SampleDesign

_NAMES = {CART: "CART", ASYMPTOTIC: "conditional", PERMUTATION: "permutation-test"}


def compile_kernels() -> None:
    """Both default forests, for a process that is about to start workers."""
    for chooser in (ASYMPTOTIC, CART):
        compile_forest(chooser)


@cache
@loading()
def compile_forest(chooser: int) -> None:
    """Loads its kernels from the cache, or compiles them. One process compiles; others wait."""
    folder = cache_folder()
    if folder is None:
        _compile_aloud(chooser, "no folder is writable to keep it")
        return
    mark = folder / f"{_NAMES[chooser]}-compiled"
    if not mark.exists():
        with FileLock(folder / f"{_NAMES[chooser]}-lock"):
            if not mark.exists():
                _compile_aloud(chooser, "later runs reuse the result")
                mark.touch()
    _fit_and_predict(chooser)


def _compile_aloud(chooser: int, reuse: str) -> None:
    message = f"Compiling the {_NAMES[chooser]} forest, which takes a few seconds; {reuse}."
    print(message, file=sys.stderr)
    _fit_and_predict(chooser)


def _fit_and_predict(chooser: int) -> None:
    codes = np.arange(4.0).reshape(2, 2)
    encoding = Encoding.fit(codes)
    task = make_task(np.zeros(2), SampleDesign.of(2).pool(np.arange(2), 1), n_trees=1, seed=0)
    rules = Rules(chooser, 1, 1, 2, 1, 0.0, 0)
    trees = engine.grow(rank_covariates(codes, encoding, chooser), task, rules, n_threads=1)
    engine.predict(trees, codes, level_counts(encoding), n_threads=1)
