"""Simulated trials: whole commands on one core beside R, and the search for a sample size."""

import math
import os
import shutil
import subprocess
import tempfile
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from scripts.benchmark.peers import Rows, fastest, shown
from scripts.benchmark.versions import run_command
from scripts.study_cases import ROOT

_STAGE = (
    "covariates=[{names: [age], distribution: normal, mean: 60, sd: 10}, "
    "{names: [metastatic], distribution: bernoulli, probability: 0.4}, "
    "{names: [stage], distribution: categorical, levels: {I: 0.3, II: 0.4, III: 0.3}}]"
)
_TRIALS_IN_R = {"survfit_loop": 2000, "rpact_trials": 20_000}


class Job(NamedTuple):
    config: str
    method: str
    n_trials: int
    peer: tuple[Any, ...]
    """A function of trials.R, and its arguments."""
    change: str | None = None


JOBS = {
    "Kaplan-Meier, n = 400": Job(
        "proportional", "rmst", 200_000, ("survfit_loop", 400), "n_train=400"
    ),
    "adjusted, n = 360": Job("adjusted", "adjusted", 20_000, ("survfit_loop", 360)),
    "adjusted, with a category": Job("adjusted", "adjusted", 20_000, ("survfit_loop", 360), _STAGE),
    "log-rank, n = 700": Job(
        "three_looks", "logrank", 200_000, ("rpact_trials", 450), "settings.0.looks=[]"
    ),
    "log-rank, three looks": Job(
        "three_looks", "logrank", 100_000, ("rpact_trials", 225, 340, 450)
    ),
}


def throughput() -> Rows:
    """Our start and our stored rows are counted, and R's start is not."""
    rows: Rows = []
    for name, job in JOBS.items():
        options = ["--methods", job.method, "--reps", job.n_trials, "--jobs", 1]
        options += ["--set", job.change] if job.change else []
        ours = job.n_trials / _seconds("run", job.config, *options, preexec_fn=pin_to_one_core)
        theirs = _rate_in_r(*job.peer)
        row = {"test": name, "trials": f"{job.n_trials:,}", "trials a second": shown(ours)}
        peer = {"peer": job.peer[0].split("_")[0], "its trials a second": shown(theirs)}
        rows.append({**row, **peer, "ratio": shown(ours / theirs, "×")})
    return rows


def sample_sizes() -> Rows:
    """``pvrf-sim power`` for both of a config's tests, on all cores."""
    configs = ("proportional", "adjusted", "three_looks")
    return [{"config": name, "power": shown(_seconds("power", name), " s")} for name in configs]


def _seconds(command: str, config: str, *options: object, **process: Any) -> float:
    with tempfile.TemporaryDirectory() as out:
        arguments = (command, f"configs/{config}.yaml", *options, "--out", out)
        return fastest(partial(run_command, ROOT, *arguments, **process), 1)


def pin_to_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])


@cache
def _rate_in_r(function: str, *arguments: int) -> float:
    if shutil.which("Rscript") is None:
        return math.nan
    n_trials = _TRIALS_IN_R[function]
    command = ["Rscript", Path(__file__).with_suffix(".R"), function, n_trials, *arguments]
    return n_trials / float(subprocess.check_output([str(each) for each in command]))
