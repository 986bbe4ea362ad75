"""Times the reading and checking of tables up to the stated limits, and takes their peak memory.

    python -m scripts.time_reading [--shapes long,wide] [--type csv|parquet] [--shares 0.25,1]

Each table is loaded in a process of its own, and no model is fitted.
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.config import load_config
from pvrf_sim.analysis.cohort.patients import load_cohort

# Rows and columns at a share of the limits: the long table grows in rows, the wide one in columns.
SHAPES = {
    "long": lambda share: (int(200_000 * share), 100),
    "wide": lambda share: (20_000, int(1000 * share)),
}


def write_table(path: Path, n_rows: int, n_columns: int) -> None:
    rng = np.random.default_rng(0)
    columns = {
        "patient_id": np.arange(n_rows),
        "time": rng.exponential(20, n_rows).round(2),
        "event": rng.integers(0, 2, n_rows),
        "arm": rng.choice(["A", "B"], n_rows),
    }
    kinds = (
        lambda: rng.normal(50, 10, n_rows).round(2),
        lambda: rng.integers(0, 5000, n_rows),
        lambda: rng.choice(["I", "II", "III"], n_rows),
        lambda: np.where(rng.random(n_rows) < 0.1, np.nan, rng.integers(0, 2, n_rows)),
    )
    columns |= {f"x{j}": kinds[j % len(kinds)]() for j in range(n_columns - len(columns))}
    getattr(pd.DataFrame(columns), f"to_{path.suffix[1:]}")(path, index=False)


def load(path: Path) -> tuple[float, float]:
    """CPU seconds, and the peak memory in MiB beyond that of the imports."""
    settings = {"time": "time", "event": "event", "treatment": "arm", "incomplete": "keep"}
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    with warnings.catch_warnings(action="error"):
        load_cohort(load_config(None, settings | {"data": path, "tau": 10}))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return time.process_time() - start, peak / 1024


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--shapes", default="long,wide")
    parser.add_argument("--type", default="csv", choices=["csv", "parquet"])
    parser.add_argument("--shares", default="0.25,1", help="shares of the limits")
    arguments = parser.parse_args()
    print(f"{'rows':>7} {'columns':>8} {'file MiB':>9} {'CPU s':>7} {'peak MiB':>9}")
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / f"table.{arguments.type}"
        for shape in arguments.shapes.split(","):
            for share in map(float, arguments.shares.split(",")):
                n_rows, n_columns = SHAPES[shape](share)
                apart(write_table, path, n_rows, n_columns)
                seconds, peak = apart(load, path)
                size = path.stat().st_size / 2**20
                print(
                    f"{n_rows:7} {n_columns:8} {size:9.0f} {seconds:7.1f} {peak:9.0f}", flush=True
                )


if __name__ == "__main__":
    main()
