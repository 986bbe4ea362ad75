"""Compiles the forest code before its first use, with a notice if that will take a while."""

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
_SPLIT_RULES = {"conditional": ASYMPTOTIC, "cart": CART}
# How long to wait for another process that is compiling, before compiling here too.
_LOCK_SECONDS = 180


def compile_forests(algorithms: Collection[str | None] = (None,)) -> None:
    """Compiles the named kinds of forest, before workers are started. None stands for both kinds.

    If both still need compiling and there are two cores, they are compiled in parallel.
    """
    split_rules = [code for name, code in _SPLIT_RULES.items() if {name, None} & set(algorithms)]
    is_worth_a_process = len(split_rules) > 1 and all(map(_is_uncompiled, split_rules))
    with _compiling_cart() if is_worth_a_process and cpu_count() > 1 else nullcontext():
        for split_rule in split_rules:
            compile_forest(split_rule)


@contextmanager
def _compiling_cart() -> Iterator[None]:
    """Compiles the CART forest in a second process while the ``with`` block runs.

    If that process fails, this one later compiles the forest itself, and so shows the error.
    """
    code = f"from {__name__} import compile_forest; compile_forest({CART})"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    command = [sys.executable, "-P", "-c", code]
    with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def _is_uncompiled(split_rule: int) -> bool:
    folder = cache_folder()
    return folder is not None and not _marker_file(folder, split_rule).exists()


def _marker_file(folder: Path, split_rule: int) -> Path:
    """The file that exists once the compiled code for this split rule is in the cache."""
    return folder / f"{_NAMES[split_rule]}-compiled"


@cache
@loading()
def compile_forest(split_rule: int) -> None:
    """Loads a split rule's compiled code from the cache, or compiles it under a file lock."""
    folder = cache_folder()
    if folder is None:
        _compile_with_notice(split_rule, "no folder is writable to keep it")
        return
    mark = _marker_file(folder, split_rule)
    if not mark.exists():
        with ExitStack() as stack:
            # On a file system without flock, a killed process may have left the lock behind.
            with suppress(Timeout):
                stack.enter_context(FileLock(folder / f"{_NAMES[split_rule]}-lock", _LOCK_SECONDS))
            if not mark.exists():
                _compile_with_notice(split_rule, "later runs reuse the result")
                mark.touch()
    _fit_and_predict(split_rule)


def _compile_with_notice(split_rule: int, reuse: str) -> None:
    message = f"Compiling the {_NAMES[split_rule]} forest, which takes about 10 s; {reuse}."
    print(message, file=sys.stderr)
    # Compiling creates millions of objects, so the garbage collector is paused to save time.
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        _fit_and_predict(split_rule)
    finally:
        if was_enabled:
            gc.enable()


def _fit_and_predict(split_rule: int) -> None:
    """Fits a tiny forest and predicts from it, which makes numba load or compile the code."""
    codes = np.arange(4.0).reshape(2, 2)
    encoding = Encoding.fit(codes)
    task = make_task(np.zeros(2), SampleDesign.of(2).frame(np.arange(2), 1), n_trees=1, seed=0)
    rules = Rules(split_rule, 1, 1, 2, 1, 0.0, 0)
    trees = engine.grow(rank_covariates(codes, encoding, split_rule), task, rules, n_threads=1)
    engine.predict(trees, codes, level_counts(encoding), n_threads=1)
