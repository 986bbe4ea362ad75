"""Landmark analyses, against R's survfit on shifted times."""

import json

import numpy as np
import pandas as pd
import pytest

from pvrf_sim.analysis.cohort.horizon import check_horizon
from pvrf_sim.basics.errors import DataWarning, InputError
from pvrf_sim.survival.kaplan_meier import rmst_influence
from tests.analysis.support import FIXTURES, analysed, loaded

TABLE = pd.read_csv(FIXTURES / "landmark.csv").assign(id=lambda table: table.index)
R = json.loads((FIXTURES / "landmark.json").read_text(encoding="utf-8"))
PLAIN = TABLE.drop(columns=["entry", "weight"]).assign(status=TABLE["status"].clip(upper=1))
LANDMARK = {"tau": 40, "landmark": 10, "treatment_time": "wait"}


def arms(table, **changes):
    cohort = loaded(table, **LANDMARK | changes)
    return cohort.X[cohort.treatment].tolist()


@pytest.mark.parametrize("case", R)
def test_the_rmsts_equal_survfit(case):
    table, flags = PLAIN.copy(), {}
    if case["late"]:
        table["entry"], flags["entry"] = TABLE["entry"], "entry"
    if case["weighted"]:
        table["weight"], flags["weights"] = TABLE["weight"], "weight"
    if case["competing"]:
        table["status"], flags["competing_value"] = TABLE["status"], 2
    cohort = loaded(table, **LANDMARK, **flags)
    for arm, rows in cohort.arms.items():
        assert rmst_influence(cohort.outcome, 30, rows).estimate == pytest.approx(case[arm], 1e-9)


def test_every_estimate_is_that_of_a_table_shifted_by_hand():
    table = PLAIN.assign(age=np.random.default_rng(0).normal(60, 9, len(PLAIN)))
    by_hand = table[table["months"] > 10].eval("months = months - 10")
    by_hand["arm"] = by_hand["arm"].mask(by_hand.pop("wait") > 10, "waiting")
    analysis, expected = analysed(table, **LANDMARK), analysed(by_hand, tau=30).summary
    summary = analysis.summary
    assert (summary["tau"], summary["landmark"]) == (40, 10)
    assert summary["excluded"] == {"before_landmark": len(table) - len(by_hand)}
    assert summary["kaplan_meier"]["operated"]["rmst"] == pytest.approx(R[0]["operated"])
    assert summary["methods"] == expected["methods"]
    assert analysis.predictions["time"].tolist() == (by_hand["months"] + 10).tolist()


@pytest.mark.parametrize("code", [PLAIN["months"], 0, -1, 9999], ids=["exit", "0", "-1", "9999"])
def test_the_untreated_may_have_a_code_in_place_of_a_blank(code):
    assert arms(PLAIN.assign(wait=PLAIN["wait"].fillna(code))) == arms(PLAIN)


def test_the_start_may_be_a_date():
    day = pd.Timestamp("2020-01-01")
    dates = {name: day + pd.to_timedelta(PLAIN[name].dropna(), "D") for name in ("months", "wait")}
    assert arms(PLAIN.assign(listed=day, **dates), start="listed") == arms(PLAIN)


def test_the_start_alone_defines_the_arms():
    expected = [{"operated": "treated", "waiting": "untreated"}[arm] for arm in arms(PLAIN)]
    assert arms(PLAIN.drop(columns="arm"), treatment=None) == expected


def test_a_treated_patient_without_a_start_is_incomplete():
    row = PLAIN.query("wait > 0 and months > 10").index[0]
    cohort = loaded(PLAIN.assign(wait=PLAIN["wait"].drop(row)), **LANDMARK)
    assert cohort.excluded["missing_value"] == [row + 1]


@pytest.mark.parametrize(
    ("table", "changes", "message"),
    [
        (PLAIN, {"landmark": None}, "needs --landmark"),
        (PLAIN, {"landmark": 40}, "must lie before tau"),
        (PLAIN, {"randomised": True}, "not randomised"),
        (PLAIN.assign(wait=PLAIN["months"] / 2), {}, "blank in exactly one arm"),
        (PLAIN.assign(wait=PLAIN["wait"].clip(lower=1)), {"landmark": 0.5}, "a later --landmark"),
    ],
)
def test_a_landmark_that_cannot_be_used_is_refused(table, changes, message):
    with pytest.raises(InputError, match=message):
        arms(table, **changes)


def test_a_start_after_the_exit_is_pointed_out():
    with pytest.warns(DataWarning, match="'wait' is after the end of follow-up"):
        arms(PLAIN.assign(wait=PLAIN["wait"] * 4))


def test_a_landmark_after_randomisation_is_pointed_out():
    with pytest.warns(DataWarning, match="leaves out .* randomised patients"):
        loaded(PLAIN.drop(columns="wait"), tau=40, landmark=10, randomised=True)


def test_a_gap_in_the_risk_set_is_refused_on_the_tables_clock():
    table = PLAIN.drop(columns="wait").assign(months=PLAIN["months"] + 50, entry=50)
    with pytest.raises(InputError, match=r"times 20 and 50.*--landmark of 50"):
        check_horizon(loaded(table, tau=70, landmark=20, entry="entry"), 70)
    check_horizon(loaded(table, tau=70, landmark=50, entry="entry"), 70)
