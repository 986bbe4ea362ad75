"""Copies of the arm and the outcome are left out, and real covariates are not."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lifelines import datasets

from pvrf_sim.analysis.cohort.checks.columns import CHECKS
from pvrf_sim.basics.errors import DataWarning
from tests.analysis.support import TRIAL, assert_is_the_trial, loaded

RNG = np.random.default_rng(0)
TIME, DIED, DRUG = TRIAL["months"], TRIAL["status"] == 1, TRIAL["arm"] == "drug"
NOISE = pd.Series(RNG.normal(50, 10, 80).round(1))


def drawn(*levels):
    return pd.Series(RNG.choice(levels, 80))


LEAKS = {
    "a recoding of the arm": [
        DRUG.map({True: "Verum", False: "Plazebo"}),
        DRUG * drawn(10, 20, 40),
        DRUG * NOISE,
        drawn("tablet", "syrup").where(DRUG),
    ],
    "a recoding of the time": [
        TIME * 30.4375,
        TIME // 12,
        np.log1p(TIME).round(1),
        pd.cut(TIME, [0, 10, 30, 999], labels=["kurz", "mittel", "lang"]).astype(str),
        (TIME * 4.35).round().mask(TRIAL.index % 9 == 0),
    ],
    "a time during follow-up": [TIME.mask(RNG.random(80) < 0.5, TIME * RNG.random(80))],
    "a recoding of the status": [DIED.map({True: "K", False: "E"}), 2 - DIED, DIED * NOISE],
    "missing values that give the outcome away": [
        drawn("cœur", "tumeur").where(DIED & (TRIAL.index % 3 > 0)),
        drawn("moved", "study ended").mask(DIED),
        NOISE.where(DIED | (TRIAL.index == DIED.idxmin())),
        drawn("PR", "SD").mask(TIME < 6),
    ],
    "levels that give the outcome away": [
        drawn("a", "b", "c").where(DIED, drawn("d", "e")),
        DIED & (TIME < 20),
        DIED ^ (TRIAL.index == 7),
    ],
}


@pytest.mark.parametrize(
    ("reason", "column"), [(reason, each) for reason in LEAKS for each in LEAKS[reason]]
)
def test_a_leak_is_left_out_by_default_and_warned_of_if_named(reason, column):
    cohort = loaded(TRIAL.assign(v7=column))
    assert cohort.left_out == {"v7": reason}
    assert_is_the_trial(cohort)
    with pytest.warns(DataWarning, match=f"'v7' .*{reason}"):
        assert "v7" in loaded(TRIAL.assign(v7=column), covariates="v7", incomplete="keep").X


def test_arms_that_are_pooled_are_a_recoding():
    arm = TRIAL["arm"].mask(DRUG, drawn("low", "high"))
    assert loaded(TRIAL.assign(arm=arm, active=DRUG)).left_out == {
        "active": "a recoding of the arm"
    }


def test_a_name_with_date_in_it_is_only_a_hint():
    serial = 43000 + RNG.integers(0, 900, 80) + 0.5
    table = TRIAL.assign(bmi_scan_date=NOISE, platelets_at_entry_date=serial, op_datum=serial)
    assert loaded(table).left_out == {"op_datum": "dates"}


@pytest.mark.parametrize(
    ("name", "roles"),
    [
        ("gbsg2", {"time": "time", "event": "cens", "treatment": "horTh"}),
        ("rossi", {"time": "week", "event": "arrest", "treatment": "fin"}),
        ("lung", {"time": "time", "event": "status", "treatment": "sex"}),
    ],
)
def test_public_cohorts_keep_every_covariate(name, roles):
    table = getattr(datasets, f"load_{name}")()
    assert not loaded(table, event_value=1, incomplete="keep", **roles).left_out


@pytest.mark.parametrize("n", [24, 60, 400])
@pytest.mark.parametrize("follow_up", [0.03, 1])
def test_strong_rare_and_incomplete_predictors_pass_in_a_sorted_file(n, follow_up):
    rng = np.random.default_rng(n)
    x = rng.normal(size=(n, 12))
    entry = rng.random(n)
    death, end = rng.exponential(np.exp(-1.5 * x[:, 0])), follow_up * (2 - entry)
    columns = {"months": np.minimum(death, end), "status": death < end}
    columns["arm"] = x[:, 1] + rng.normal(size=n) > 0
    for j, values in enumerate(x.T):
        columns[f"x{j}"] = values
        columns[f"rare{j}"] = values > np.quantile(values, 0.92)
        columns[f"level{j}"] = values.round().astype(str)
        columns[f"gaps{j}"] = np.where(rng.random(n) < 0.3, np.nan, values)
    table = pd.DataFrame(columns | {"year": 2010 + (5 * entry).round(2)})
    if table["status"].sum() < 5:
        del table["year"]  # with next to no event, the year of entry is the time
    assert not loaded(table.sort_values(["status", "months"]), incomplete="keep").left_out


def test_the_manual_lists_every_reason():
    manual = (Path(__file__).parents[4] / "docs/reference/data-files.md").read_text(
        encoding="utf-8"
    )
    assert all(f"| {check.reason} |" in manual for check in CHECKS)
