"""Compiles a forest's kernels before their first use, and says so when that will take a while."""

import gc
import os
import subprocess
import sys
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout
from joblib import cpu_count

from pvrf_sim.basics.code_loading import loading
from pvrf_sim.basics.compilation import cache_folder
from pvrf_sim.basics.encoding import Encoding
from pvrf_sim.forest import engine
from pvrf_sim.forest.kernels.covariates import level_counts, rank_covariates
from pvrf_sim.forest.kernels.data import ASYMPTOTIC, CART, PERMUTATION, Rules, make_task
from pvrf_sim.forest.sample_design import SampleDesign

_NAMES = {CART: "CART", ASYMPTOTIC: "conditional", PERMUTATION: "permutation-test"}
_CHOOSERS = {"conditional": ASYMPTOTIC, "cart": CART}
# How long to wait for another process that is compiling, before compiling here too.
_LOCK_SECONDS = 180


def compile_forests(algorithms: Collection[str | None] = (None,)) -> None:
    """For a process that is about to start workers. None is for both, which take a core each."""
    choosers = [code for name, code in _CHOOSERS.items() if {name, None} & set(algorithms)]
    is_worth_a_process = len(choosers) > 1 and all(map(_is_uncompiled, choosers))
    with _compiling_cart() if is_worth_a_process and cpu_count() > 1 else nullcontext():
        for chooser in choosers:
            compile_forest(chooser)


@contextmanager
def _compiling_cart() -> Iterator[None]:
    """If the other process fails, it leaves no mark, and this one compiles and shows the error."""
    code = f"from {__name__} import compile_forest; compile_forest({CART})"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    command = [sys.executable, "-P", "-c", code]
    with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def _is_uncompiled(chooser: int) -> bool:
    folder = cache_folder()
    return folder is not None and not _mark(folder, chooser).exists()


def _mark(folder: Path, chooser: int) -> Path:
    return folder / f"{_NAMES[chooser]}-compiled"


@cache
@loading()
def compile_forest(chooser: int) -> None:
    """Loads its kernels from the cache, or compiles them. One process compiles; others wait."""
    folder = cache_folder()
    if folder is None:
        _compile_aloud(chooser, "no folder is writable to keep it")
        return
    mark = _mark(folder, chooser)
    if not mark.exists():
        with ExitStack() as stack:
            # On a file system without flock, a killed process may have left the lock behind.
            with suppress(Timeout):
                stack.enter_context(FileLock(folder / f"{_NAMES[chooser]}-lock", _LOCK_SECONDS))
            if not mark.exists():
                _compile_aloud(chooser, "later runs reuse the result")
                mark.touch()
    _fit_and_predict(chooser)


def _compile_aloud(chooser: int, reuse: str) -> None:
    message = f"Compiling the {_NAMES[chooser]} forest, which takes about 10 s; {reuse}."
    print(message, file=sys.stderr)
    # Compiling makes millions of objects, which the garbage collector would scan in vain.
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        _fit_and_predict(chooser)
    finally:
        if was_enabled:
            gc.enable()


def _fit_and_predict(chooser: int) -> None:
    codes = np.arange(4.0).reshape(2, 2)
    encoding = Encoding.fit(codes)
    task = make_task(np.zeros(2), SampleDesign.of(2).pool(np.arange(2), 1), n_trees=1, seed=0)
    rules = Rules(chooser, 1, 1, 2, 1, 0.0, 0)
    trees = engine.grow(rank_covariates(codes, encoding, chooser), task, rules, n_threads=1)
    engine.predict(trees, codes, level_counts(encoding), n_threads=1)
