"""The rows of batch tests, against the estimators' and against themselves in other batches."""

import subprocess
import sys
from contextlib import nullcontext
from dataclasses import replace
from itertools import product
from unittest.mock import patch

import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats

from pvrf_sim.study.replication.batch import run_task
from pvrf_sim.study.replication.task import Measures, Task
from pvrf_sim.study.scenario.cells import Cell, calibrated_cells
from pvrf_sim.study.scenario.loading import load_scenario
from tests.study.support import BASE, RMST, TRIAL, assert_same_rows, run, write_config

ACCRUAL = {"accrual": {"duration": 1}}
ADJUSTED = {"name": "adjusted", "method": "gee", "interval": "doubly_robust"}
HAZARD_RATIO = {"name": "logrank", "estimand": "log_hazard_ratio"}
STAGE = {
    "names": ["stage"],
    "distribution": "categorical",
    "levels": {"b": 0.6, "a": 0.37, "c": 0.03},
}
BY_STAGE = {"params": {"strata": ["stage"]}}
WITH_STAGE = {"covariates": [*BASE["covariates"], STAGE]}
PROTOCOL = WITH_STAGE | {
    "treatment": {"allocation": "blocks", "block_size": 4, "strata": ["stage"], "effect": -0.6},
    "settings": [ACCRUAL | {"looks": [{"events": 50, "futility": 0.5}], "cutoff": {"events": 90}}],
}
DESIGNS = {
    "categories": WITH_STAGE,
    "protocol": PROTOCOL,
    "covariates": {},
    "two arms": TRIAL,
    "small": TRIAL | {"n_train": 24, "tau": {"values": [0.01, 1, 1.7]}},
    "tiny": TRIAL | {"n_train": 10, "treatment": {"probability": 0.15}},
    "early cut": TRIAL
    | {"settings": [ACCRUAL | {"cutoff": {"events": 30}}], "tau": {"values": [0.85]}},
    "slow entry": {"settings": [{"accrual": {"duration": 40}, "cutoff": {"time": 1}}]},
    "late cut": {"settings": [{"censoring": {"rate": 0.3}, "cutoff": {"events": 90}}]},
    "competing": {"settings": [{"censoring": {"rate": 0.3}, "competing": {"rate": 0.5}}]},
    "blanks": {"settings": [{"censoring": {"rate": 0.3}, "missing": {"x1": 0.3}}]},
}


def task_for(folder, n_replications, **changes):
    scenario = load_scenario(write_config(folder, **changes))
    (cell,), config = calibrated_cells(scenario), scenario.config
    replications, horizons = tuple(range(n_replications)), cell.population.horizons
    return Task(cell, replications, config.methods, horizons, folder, Measures(config.test))


def rows_of(*tasks):
    with patch("pvrf_sim.study.replication.batch._MOST_SECONDS", 1e9):
        rows = pa.concat_tables(map(run_task, tasks), promote_options="default").to_pandas()
    keys = ["method", "tau", "replication"]
    return rows.sort_values(keys, ignore_index=True).sort_index(axis=1)


@pytest.mark.parametrize(
    ("design", "method"),
    [
        *product(DESIGNS, [RMST, ADJUSTED]),
        ("competing", RMST | {"estimand": "log_rmst_ratio"}),
        ("categories", ADJUSTED | {"estimand": "log_rmst_ratio", "covariates": ["stage", "x2"]}),
    ],
    ids=lambda each: each if isinstance(each, str) else each["name"],
)
def test_the_rows_are_those_of_the_estimator(tmp_path, design, method):
    task = task_for(
        tmp_path, 16 if method is RMST else 4, **DESIGNS[design] | {"methods": [method]}
    )
    with patch.object(Cell, "batch_test", lambda self, method: None):
        expected = rows_of(task).drop(columns="seconds")
    expected["message"] = expected["message"].str.replace(r"(arm \d)\.0", r"\1", regex=True)
    found = rows_of(task).drop(columns="seconds")
    found["message"] = found["message"].str.replace(r"(arm \d)\.0", r"\1", regex=True)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9, atol=1e-13, check_dtype=False)
    if method is RMST and design in ("small", "tiny", "early cut"):
        assert "short" in set(found["status"]) != {"short"}


@pytest.mark.parametrize(
    ("design", "methods"),
    [
        *((design, [RMST, "logrank"]) for design in DESIGNS),
        ("covariates", [ADJUSTED, "maxcombo"]),
        ("competing", [ADJUSTED]),
        ("protocol", [RMST | BY_STAGE, {"name": "logrank"} | BY_STAGE]),
        ("protocol", [HAZARD_RATIO | BY_STAGE, RMST | BY_STAGE | {"interval": "permutation"}]),
        ("tiny", [HAZARD_RATIO]),
    ],
)
def test_a_row_has_the_same_bits_in_any_batch(tmp_path, design, methods):
    task = task_for(tmp_path, 150, **DESIGNS[design] | {"methods": methods})
    whole = rows_of(task)
    halves = (replace(task, replications=task.replications[start::2]) for start in (0, 1))
    assert_same_rows(rows_of(*halves), whole)
    alone = rows_of(*replace(task, replications=(7, 149)).parts())
    assert_same_rows(alone, whole[whole["replication"].isin([7, 149])])


@pytest.mark.parametrize(
    ("test", "side"),
    [
        ({}, "two-sided"),
        ({"alternative": "b_longer", "margin": -0.1}, "greater"),
        ({"alternative": "a_longer", "margin": 0.05}, "less"),
    ],
)
def test_the_p_values_follow_the_side_and_the_margin(tmp_path, test, side):
    with pytest.warns(match="'logrank' does not use test.margin") if test else nullcontext():
        task = task_for(tmp_path, 1, **TRIAL | {"test": test})
    logrank, rmst = rows_of(task).to_dict("records")
    train = task.cell.draw(0, "train")
    arms = [
        stats.CensoredData.right_censored(train.time[rows], ~train.event[rows])
        for rows in (train.X["treatment"] == 0, train.X["treatment"] == 1)
    ]
    assert logrank["p_value"] == pytest.approx(stats.logrank(*arms, alternative=side).pvalue)
    assert pd.isna(logrank["ate"])
    b_minus_a = stats.norm(-rmst["ate"], rmst["ate_se"])
    expected = {
        "two-sided": 2 * min(b_minus_a.cdf(0), b_minus_a.sf(0)),
        "greater": b_minus_a.cdf(-0.1),
        "less": b_minus_a.sf(-0.05),
    }
    assert rmst["p_value"] == pytest.approx(expected[side])


def test_a_trial_without_events_rejects_nothing(tmp_path):
    settings = [{"event": {"rate": 1e-9}, "cutoff": {"time": 2}}]
    ratio = {"name": "ratio", "method": "logrank", "estimand": "log_hazard_ratio", "margin": 0.3}
    changes = {
        "test": {"alternative": "b_longer"},
        "methods": [RMST | {"margin": -0.1}, ratio, "logrank"],
    }
    rows, _ = run(tmp_path, **TRIAL | changes | {"settings": settings})
    assert set(rows["p_value"]) == {1}
    assert rows["message"].str.contains("does not reject").all()
    assert set(rows["censored"]) == {1}


def test_a_two_arm_trial_imports_no_heavy_library(tmp_path):
    code = (
        "import sys; from tests.study.support import in_process; from pvrf_sim.cli.app import app\n"
        "with in_process(): app(['run', *sys.argv[1:]], standalone_mode=False)\n"
        "print({'sklearn', 'scipy.stats', 'matplotlib', 'numba'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, write_config(tmp_path, **TRIAL), "--out", tmp_path]
    root = __file__.rpartition("tests")[0]
    assert subprocess.check_output(command, text=True, cwd=root).endswith("set()\n")
