"""The wait for a first result, with and without the compiled code in its cache."""

import math
import tempfile
from pathlib import Path

import numpy as np

from scripts.benchmark.peers import Rows, shown
from scripts.benchmark.versions import cpu_seconds_together, version_folders
from scripts.study_cases import ROOT

_FIRST_FOREST = """
import sys, numpy as np, pvrf_sim as pv
rng = np.random.default_rng(0)
X, y = rng.normal(size=(300, 5)), pv.survival_outcome(rng.exponential(size=300), [1, 1, 0] * 100)
pv.PseudoValueForest(1, *sys.argv[1:]).fit(X, y).predict(X)
"""


def first_forest() -> Rows:
    """Importing, fitting and predicting in a new process."""
    rows = []
    _cpu_seconds(version_folders(), "-m", "compileall", "-q", "pvrf_sim")  # as an installer does
    for name, arguments in {"default": (), "CART": ("cart",)}.items():
        with tempfile.TemporaryDirectory() as cache:
            command = ("-c", _FIRST_FOREST, *arguments)
            cold, *warm = (_cpu_seconds(version_folders(), *command, cache=cache) for _ in range(3))
        for state, (ours, *released) in {"empty": cold, "filled": np.min(warm, axis=0)}.items():
            share = shown(ours / released[0] if released else math.nan)
            rows.append(
                {"forest": name, "cache": state, "time": shown(ours, " s")}
                | {"over the release's": share}
            )
    return rows


def help_text() -> Rows:
    seconds = min(_cpu_seconds([ROOT], "-m", "pvrf_sim", "--help")[0] for _ in range(5))
    return [{"pvrf-sim --help": shown(seconds, " s")}]


def _cpu_seconds(folders: list[Path], *arguments: str, cache: str = "") -> list[float]:
    return cpu_seconds_together(dict.fromkeys(folders, arguments), cache)
