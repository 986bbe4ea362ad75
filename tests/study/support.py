"""Throw-away projects, and a way to run them without paying for worker processes."""

import shutil
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import yaml

from pvrf_sim.simulation.calibration import calibrate
from pvrf_sim.study.execution.jobs import run_job
from pvrf_sim.study.execution.row_counts import RowCounts
from pvrf_sim.study.execution.runner import run_study
from pvrf_sim.study.scenario.loading import load_scenario

COMMAND = [sys.executable, "-m", "pvrf_sim"]
BASE = {
    "name": "tiny",
    "seed": 5,
    "replications": 3,
    "n_train": 120,
    "n_test": 50,
    "covariates": [{"names": ["x1", "x2"], "distribution": "normal"}],
    "effects": {"x1": 0.5},
    "treatment": {"effect": -0.5},
    "settings": [{"censoring": {"proportion": 0.3}}],
    "tau": {"values": [0.4, 0.8]},
    "methods": [{"name": "toy", "method": "toy_methods:Toy"}, "kaplan_meier"],
}
RMST = {"name": "rmst", "method": "kaplan_meier", "interval": "kaplan_meier"}
TRIAL = {
    "covariates": None,
    "effects": None,
    "settings": [{"accrual": {"duration": 1}, "cutoff": {"time": 2}}],
    "tau": {"values": [1]},
    "methods": [RMST, "logrank"],
}


def toy(name, **params):
    return {"name": name, "method": "toy_methods:Toy", "params": params}


def write_config(folder, **changes):
    """BASE with changes, of which None takes a key out."""
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copy(Path(__file__).with_name("toy_methods.py"), folder)
    config = {key: value for key, value in (BASE | changes).items() if value is not None}
    path = folder / f"{config['name']}.yaml"
    path.write_text(yaml.safe_dump(config, sort_keys=False))
    return path


class InlinePool:
    def __init__(self):
        self.jobs, self.n_fits, self.n_rows = [], 0, 0
        """``n_rows`` leaves out the fits that only check stored rows for an edit."""

    def has_room(self):
        return not self.jobs

    def submit(self, job):
        self.jobs.append(job)

    def collect(self):
        job = self.jobs.pop()
        done = run_job(job.tasks)
        self.n_fits += len(done.rows)
        return job, done

    def running(self):
        return []

    def close(self):
        pass


_populations = {}


def _calibrate_once(design, setting):
    key = design.model_dump_json(exclude={"seed", "n_test"})
    if key not in _populations or design.generator:
        _populations[key] = calibrate(design, setting)
    return _populations[key]


@contextmanager
def in_process():
    pool, count = InlinePool(), RowCounts.count

    def counted(counts, tasks, done):
        pool.n_rows += len(done.rows)
        count(counts, tasks, done)

    with (
        patch.object(RowCounts, "count", counted),
        patch("pvrf_sim.study.execution.dispatcher.LocalPool", lambda *_: pool),
        patch("pvrf_sim.study.scenario.cells.calibrate", _calibrate_once),
    ):
        yield pool


def run(folder, options=None, **changes):
    """Runs BASE with changes into folder/out; gives the rows, and how many were computed."""
    with in_process() as pool:
        scenario = load_scenario(write_config(folder, **changes))
        rows = run_study(scenario, folder / "out", **options or {})
    return rows, pool.n_rows


def assert_same_rows(first, second):
    first, second = (
        rows.drop(columns="seconds").reset_index(drop=True) for rows in (first, second)
    )
    pd.testing.assert_frame_equal(first, second, check_exact=True, check_dtype=False)
