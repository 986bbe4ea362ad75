"""Medians, milestones, hazard ratios and the follow-up, against R and by brute force."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvrf_sim import InputError
from pvrf_sim.analysis.estimates.classical import kaplan_meier_by_arm
from pvrf_sim.analysis.estimates.milestones import SurvivalCurve, median_follow_up
from pvrf_sim.analysis.estimates.unadjusted import arm_comparisons
from pvrf_sim.survival.outcome import Outcome
from tests.analysis.support import FIXTURES, TRIAL, analysed, cohort_table, loaded

R = json.loads((FIXTURES / "main_table.json").read_text())
SAMPLING = {
    "late_entry": {"entry": "entry"},
    "sampled": {"weights": "weight"},
    "clinics": {"cluster": "clinic"},
    "paired_eyes": {"cluster": "patient"},
}
LIMITS = ("estimate", "lower", "upper")


def assert_equal(found, expected, keys=LIMITS):
    np.testing.assert_allclose([found[key] for key in keys], np.array(expected, float), rtol=1e-6)


@pytest.mark.parametrize("case", R)
@pytest.mark.filterwarnings("ignore::pvrf_sim.basics.errors.DataWarning")
def test_medians_milestones_and_hazard_ratios_equal_r(case):
    name, _, variant = case.partition(",")
    table, options = cohort_table(name), SAMPLING[name]
    if variant == "tied":
        table, options = table.assign(months=np.ceil(table["months"])), {}
    if variant == "competing":
        table.loc[(table["status"] == 1) & (table.index % 5 == 4), "status"] = 2
        options = options | {"event_value": 1, "competing_value": 2}
    cohort = loaded(table, tau=8, contrast=[1, 0], covariates=[], **options)
    arms, expected = kaplan_meier_by_arm(cohort, 8, [2, 6]), R[case]
    for arm, in_r in expected["arms"].items():
        assert_equal(arms[arm]["median"], in_r["median"])
        for found, values in zip(arms[arm]["milestones"], in_r["milestones"], strict=True):
            assert_equal(found, values)
    pair = arm_comparisons(cohort, 8, [6], seed=0)["1"]
    assert_equal(pair["hazard_ratio"], expected["hazard_ratio"], (*LIMITS, "p_value"))
    first, second = (expected["arms"][arm]["milestones"][1][0] for arm in "10")
    assert pair["milestones"][0]["estimate"] == pytest.approx(first - second)
    assert_equal(median_follow_up(cohort.outcome), [expected["follow_up"]], ["estimate"])


@given(st.lists(st.integers(1, 9), min_size=1, max_size=12))
def test_without_censoring_the_median_is_the_samples(times):
    median = SurvivalCurve(Outcome.of(times, [1] * len(times))).median()
    assert median["estimate"] == np.median(times)
    assert median["lower"] <= median["estimate"]


@settings(max_examples=5)
@given(st.integers(0, 1000), st.sampled_from([15, 900]))
def test_the_medians_limits_are_where_greenwoods_bands_first_reach_one_half(seed, n):
    rng = np.random.default_rng(seed)
    time, event = np.sort(rng.exponential(size=n)), np.append(rng.random(n - 1) < 0.8, False)
    at_risk, hazard = np.arange(n, 0, -1), event / np.arange(n, 0, -1)
    margin = 1.959964 * np.sqrt(np.cumsum(hazard / (at_risk * (1 - hazard))))
    bands = np.cumprod(1 - hazard) * np.exp([-margin, margin])
    expected = [np.append(time[band <= 0.5], np.nan)[0] for band in bands]
    assert_equal(SurvivalCurve(Outcome.of(time, event)).median(), expected, LIMITS[1:])


def test_what_the_curve_does_not_reach_is_said_in_words():
    table = pd.DataFrame({"months": np.r_[1:61, 1:121:2], "arm": ["a"] * 60 + ["b"] * 60})
    table["status"] = (table.index % 6 == 0).astype(int)
    analysis = analysed(table, milestones=[100, 10], event_value=1)
    arm = analysis.summary["kaplan_meier"]["a"]
    assert (arm["median"]["estimate"], arm["median"]["note"]) == (None, "not reached")
    assert [(each["time"], each["note"]) for each in arm["milestones"]] == [
        (10, None),
        (100, "beyond follow-up"),
    ]
    text = " ".join(str(analysis).split())
    assert "Median time to the event not reached" in text
    assert "Difference in survival at 100, points beyond follow-up" in text


def test_curves_that_have_both_reached_0_give_no_interval_and_no_p_value():
    times = np.random.default_rng(1).exponential(10, 240).round() + 1
    table = pd.DataFrame({"months": times, "status": 1, "arm": np.arange(240) % 2})
    [milestone] = arm_comparisons(loaded(table, event_value=1), 500, [500], 0)["0"]["milestones"]
    assert_equal(milestone, [0, np.nan, np.nan, np.nan], (*LIMITS, "p_value"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"milestones": 365}, "365 lies beyond the end of follow-up"),
        ({"milestones": [2, 9], "landmark": 2}, "2 is not after the landmark"),
        ({"milestones": "soon"}, "milestones"),
    ],
)
def test_a_milestone_that_cannot_be_estimated_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        analysed(TRIAL.dropna(), **options)


def test_a_landmark_analysis_keeps_the_tables_clock():
    table = TRIAL.dropna().query("months > 2")
    whole = analysed(table, landmark=2, milestones=9).summary
    shifted = analysed(table.assign(months=table["months"] - 2), tau=13, milestones=7).summary
    for ours, theirs in zip(
        *(each["kaplan_meier"].values() for each in (whole, shifted)), strict=True
    ):
        assert ours["median"]["estimate"] == pytest.approx(theirs["median"]["estimate"] + 2)
        assert ours["milestones"][0] == pytest.approx(theirs["milestones"][0] | {"time": 9})
    for key in ("kaplan_meier_by_horizon", "weighted_by_horizon"):
        ours, theirs = (pd.DataFrame(each[key]) for each in (whole, shifted))
        pd.testing.assert_frame_equal(ours, theirs.assign(tau=theirs["tau"] + 2))
