"""Timing here and in R."""

import math
import shutil
import subprocess
import tempfile
import timeit
from collections.abc import Callable
from functools import cache
from pathlib import Path

import pandas as pd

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


def in_r(task: str, table: pd.DataFrame, *arguments: object, n_results: int) -> list[float]:
    """The numbers that a function of peers.R returns, or NaNs where R is absent."""
    if r_versions() is None:
        return [math.nan] * n_results
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "table.csv", index=False)
        command = ["Rscript", SCRIPT, task, path, *map(str, arguments)]
        printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return [float(number) for number in printed.split()]


def shown(value: float, unit: str = "") -> str:
    if math.isnan(value):
        return "skipped"
    return (f"{value:,.0f}" if value >= 100 else f"{value:.3g}") + unit


def beside(theirs: float, ours: float) -> str:
    return "skipped" if math.isnan(theirs) else f"{shown(theirs, ' s')} ({shown(theirs / ours)}×)"
