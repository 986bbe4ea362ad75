"""Whole runs of ``analyze``, with start-up and report, in CPU seconds on one core."""

import math
import tempfile
from pathlib import Path

import pandas as pd

from scripts.benchmark.peers import Rows, shown
from scripts.benchmark.versions import cpu_seconds_together, version_folders
from scripts.made_up_tables import made_up_cohort

_COLUMNS = ("--time", "time", "--event", "event", "--tau", "36", "--treatment", "arm")
# Rows, covariates and methods.
_CASES = (
    (3000, 12, "conditional_forest,cart_forest,cox,gee"),
    (30_000, 12, "conditional_forest,cart_forest,cox,gee"),
    (3000, 200, "cox,gee"),
)


def analyses() -> Rows:
    """Each case on a made-up observational cohort, beside the release."""
    _seconds(made_up_cohort(1100, 3), _CASES[0][2])  # This compiles all that is timed below.
    rows = []
    for n_rows, n_covariates, methods in _CASES:
        ours, *released = _seconds(made_up_cohort(n_rows, n_covariates), methods)
        rows.append(
            {"rows": n_rows, "covariates": n_covariates, "methods": methods.replace(",", ", ")}
            | {"analyze": shown(ours, " s")}
            | {"over the release's": shown(ours / released[0] if released else math.nan)}
        )
    return rows


def _seconds(table: pd.DataFrame, methods: str) -> list[float]:
    with tempfile.TemporaryDirectory() as scratch:
        table.to_csv(data := Path(scratch) / "cohort.csv", index=False)
        command = ("-m", "pvrf_sim", "analyze", str(data), *_COLUMNS, "--methods", methods)
        commands = {
            folder: (*command, "--jobs", "1", "--out", str(Path(scratch) / str(number)))
            for number, folder in enumerate(version_folders())
        }
        return cpu_seconds_together(commands)
