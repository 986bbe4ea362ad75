"""The log RMST ratio, the difference in survival and the log hazard ratio, against R."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from scipy import stats

from pvrf_sim.comparisons.base import Question
from pvrf_sim.comparisons.data import TrialData
from pvrf_sim.comparisons.hazard_ratio import HazardRatio
from pvrf_sim.comparisons.kaplan_meier import KaplanMeier
from pvrf_sim.comparisons.null_hypothesis import Hypothesis
from pvrf_sim.survival.estimands import (
    LOG_HAZARD_RATIO,
    LOG_RMST_RATIO,
    RMST_DIFFERENCE,
    SURVIVAL_DIFFERENCE,
    estimand_named,
)
from pvrf_sim.survival.outcome import Outcome
from tests.comparisons.support import SEEDS, one_trial, tied_columns

TRIALS = json.loads((Path(__file__).parent / "fixtures" / "estimands.json").read_text())
COLUMNS = {"entry": "entry", "weights": "weight", "clusters": "cluster"}


def compared(columns, hypothesis, *parts):
    status = np.array(columns["status"])
    sampling = {part: np.array(columns[COLUMNS[part]]) for part in parts if part in COLUMNS}
    competing = status == 2 if "competing" in parts else None
    outcome = Outcome.of(np.array(columns["time"], float), status == 1, competing, **sampling)
    kind = HazardRatio if hypothesis.estimand is LOG_HAZARD_RATIO else KaplanMeier
    test = kind(strata=("site",) if "strata" in parts else ())
    data = TrialData.of_one(outcome, columns["arm"], columns)
    return test.compare(data, Question(6, hypothesis)).completed(hypothesis)


@pytest.mark.parametrize("trial", TRIALS, ids=["tied", "untied"])
@pytest.mark.parametrize(
    ("name", "estimand", "parts"),
    [
        ("hazard_ratio", LOG_HAZARD_RATIO, "competing"),
        ("hazard_ratio_strata_entry", LOG_HAZARD_RATIO, "strata entry"),
        ("hazard_ratio_weights", LOG_HAZARD_RATIO, "weights"),
        ("hazard_ratio_everything", LOG_HAZARD_RATIO, "strata entry weights clusters competing"),
        ("ratio", LOG_RMST_RATIO, ""),
        ("ratio_strata", LOG_RMST_RATIO, "strata"),
        ("survival", SURVIVAL_DIFFERENCE, ""),
        ("survival_strata_competing", SURVIVAL_DIFFERENCE, "strata competing"),
        ("survival_entry_weights", SURVIVAL_DIFFERENCE, "entry weights"),
    ],
)
def test_the_estimate_and_its_standard_error_are_rs(trial, name, estimand, parts):
    found = compared(trial["data"], Hypothesis(estimand), *parts.split())
    assert [*found.estimate, *found.se] == pytest.approx(trial[name], abs=1e-7)


@pytest.mark.parametrize("trial", TRIALS, ids=["tied", "untied"])
def test_the_hazard_ratio_has_the_score_test(trial):
    at_zero = compared(trial["data"], Hypothesis(LOG_HAZARD_RATIO))
    assert at_zero.p_value[0] == pytest.approx(stats.chi2.sf(trial["log_rank"], 1))
    below = Hypothesis.with_margin(LOG_HAZARD_RATIO, "b_longer", np.log(1.3))
    found = compared(trial["data"], below, "strata", "entry")
    assert found.estimate[0] < np.log(1.3)
    assert found.p_value[0] == pytest.approx(stats.chi2.sf(trial["score_test_at_margin"], 1) / 2)


def test_a_hazard_ratio_without_events_in_one_arm_has_a_test_and_no_estimate():
    columns = {"time": [1, 2, 3, 4, 5, 6], "status": [1, 1, 1, 0, 0, 0], "arm": [0, 0, 0, 1, 1, 1]}
    found = compared(columns, Hypothesis(LOG_HAZARD_RATIO))
    shares = np.array([3 / 6, 3 / 5, 3 / 4])
    z = shares.sum() / np.sqrt(np.sum(shares * (1 - shares)))
    assert np.isnan(found.estimate[0])
    assert found.p_value[0] == pytest.approx(2 * stats.norm.sf(z))
    assert [note.kind.name for note in found.notes[0]] == ["infinite_hazard_ratio"]


@given(SEEDS)
def test_swapping_the_arms_changes_the_sign_and_rescaling_time_changes_nothing(seed):
    columns = tied_columns(seed)
    swapped = columns | {"arm": 1 - columns["arm"], "time": 30 * columns["time"]}
    for test, estimand in [
        (HazardRatio(strata=("site",)), LOG_HAZARD_RATIO),
        (KaplanMeier(strata=("site",)), LOG_RMST_RATIO),
        (KaplanMeier(), SURVIVAL_DIFFERENCE),
    ]:
        found = test.compare(one_trial(columns), Question(4, Hypothesis(estimand)))
        other = test.compare(one_trial(swapped), Question(120, Hypothesis(estimand)))
        assert [*found.estimate, *found.se] == pytest.approx(
            [*-other.estimate, *other.se], abs=1e-7
        )


@pytest.mark.parametrize(
    ("estimand", "alternative", "margin", "report_as", "words"),
    [
        (RMST_DIFFERENCE, "two_sided", 0, "b_minus_a", "difference in RMST, B minus A, is 0"),
        (RMST_DIFFERENCE, "b_longer", -1, "b_minus_a", "RMST, B minus A, is at most -1"),
        (RMST_DIFFERENCE, "b_longer", -1, "a_minus_b", "RMST, A minus B, is at least 1"),
        (RMST_DIFFERENCE, "a_longer", -1, "a_minus_b", "RMST, A minus B, is at most -1"),
        (LOG_RMST_RATIO, "b_longer", np.log(0.9), "b_minus_a", "B over A, is at most log(0.9)"),
        (LOG_HAZARD_RATIO, "b_longer", np.log(1.3), "b_minus_a", "B over A, is at least log(1.3)"),
        (LOG_HAZARD_RATIO, "a_longer", np.log(1.25), "a_minus_b", "B over A, is at most log(0.8)"),
        (estimand_named("slope"), "b_longer", 0.5, "b_minus_a", "estimand slope is at least -0.5"),
    ],
)
def test_a_margin_is_written_for_b_against_a(estimand, alternative, margin, report_as, words):
    assert Hypothesis.with_margin(estimand, alternative, margin).words(report_as).endswith(words)


@given(SEEDS)
def test_two_curves_that_have_reached_zero_do_not_differ(seed):
    time = np.random.default_rng(seed).uniform(0, 5, 60)
    columns = {"time": time, "status": np.ones(60), "arm": np.arange(60) < 23}
    found = compared(columns, Hypothesis(SURVIVAL_DIFFERENCE))
    assert [*found.estimate, *found.se, *found.p_value] == [0, 0, 1]
