"""Timing here, in R and in oneDAL. A peer that is absent takes NaN seconds."""

import math
import shutil
import subprocess
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from pvrf_sim.basics.encoding import Encoding

Rows = list[dict[str, object]]
SCRIPT = Path(__file__).with_name("peers.R")


def fastest(work: Callable[[], object], repeats: int = 5) -> float:
    return min(timeit.repeat(work, number=1, repeat=repeats))


@cache
def r_versions() -> str | None:
    if shutil.which("Rscript") is None:
        return None
    done = subprocess.run(["Rscript", SCRIPT, "versions"], capture_output=True, text=True)
    return done.stdout.strip() if done.returncode == 0 else None


def cpu_seconds(work: Callable[[], object]) -> float:
    return timeit.timeit(work, timer=time.process_time, number=1)


@contextmanager
def _r_command(task: str, table: pd.DataFrame, *arguments: object) -> Iterator[list[object]]:
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "table.csv", index=False)
        yield ["Rscript", SCRIPT, task, path, *map(str, arguments)]


@contextmanager
def ranger(X: pd.DataFrame, y: np.ndarray, mtry: int) -> Iterator[Callable[[str], float]]:
    """Gives a function that times a "fit" of 500 trees or a "predict", so that peers take turns."""
    if r_versions() is None:
        yield lambda _: math.nan
        return
    with (
        _r_command("ranger_on_demand", X.assign(y=y), mtry) as command,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as r,
    ):

        def seconds(request: str) -> float:
            print(request, file=r.stdin, flush=True)
            return float(r.stdout.readline())

        yield seconds


@cache
def onedal_version() -> str | None:
    return f"oneDAL {version('scikit-learn-intelex')}" if find_spec("sklearnex") else None


def onedal(X: pd.DataFrame, y: np.ndarray, mtry: int, n_trees: int = 500) -> float:
    """The CPU time of a fit, with a bin for every value so that its cuts are exact too.

    It draws rows with replacement, and takes a category's codes for a number.
    """
    if onedal_version() is None:
        return math.nan
    from sklearnex.ensemble import RandomForestRegressor

    codes = Encoding.fit(X).codes(X)
    settings = {"max_features": mtry, "max_samples": 0.632, "min_samples_split": 6}
    forest = RandomForestRegressor(n_trees, **settings, n_jobs=1, max_bins=len(X), min_bin_size=1)
    return cpu_seconds(lambda: forest.fit(codes, y))


def beside_both(ours: float, ranger_seconds: float, onedal_seconds: float) -> dict[str, object]:
    return {
        "CART fit": shown(ours, " s"),
        "ranger": shown(ranger_seconds, " s"),
        "oneDAL": shown(onedal_seconds, " s"),
        "the faster, over ours": shown(np.fmin(ranger_seconds, onedal_seconds) / ours, "×"),
    }


def in_r(task: str, table: pd.DataFrame, *arguments: object, n_results: int) -> list[float]:
    """The numbers that a function of peers.R returns, or NaNs where R is absent."""
    if r_versions() is None:
        return [math.nan] * n_results
    with _r_command(task, table, *arguments) as command:
        printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return [float(number) for number in printed.split()]


def shown(value: float, unit: str = "") -> str:
    if math.isnan(value):
        return "skipped"
    return (f"{value:,.0f}" if value >= 100 else f"{value:.3g}") + unit


def beside(theirs: float, ours: float) -> str:
    return "skipped" if math.isnan(theirs) else f"{shown(theirs, ' s')} ({shown(theirs / ours)}×)"
