"""Columns that look like an entry time, a sampling weight or a cluster."""

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_multicenter_aids_cohort_study

from pvrf_sim.basics.errors import DataWarning
from tests.analysis.support import cohort_table, loaded

LATE, SAMPLED, CLINICS = map(cohort_table, ("late_entry", "sampled", "clinics"))
PLAIN = CLINICS.drop(columns="clinic")
RNG, N = np.random.default_rng(0), len(PLAIN)
ORIGIN = pd.Timestamp("2001-01-01") + pd.to_timedelta(RNG.integers(0, 3000, len(LATE)), "D")


def date_at(years):
    return ORIGIN + pd.to_timedelta(np.round(365.25 * years.to_numpy()), "D")


def assert_names(table, name, flag, **options):
    with pytest.warns(DataWarning) as caught:
        loaded(table, **options)
    [message] = [str(each.message) for each in caught]
    assert message.startswith(f"'{name}' ")
    assert flag in message


@pytest.mark.parametrize("name", ["entry", "tstart", "Months to enrolment", "t0", "V7"])
def test_an_entry_time_is_pointed_out_under_any_name(name):
    assert_names(LATE.rename(columns={"entry": name}), name, "--entry")


def test_a_small_cohorts_entry_is_no_weight_though_it_is_called_w():
    aids = load_multicenter_aids_cohort_study()
    assert_names(aids, "W", "--entry", time="T", event="D", tau=4, treatment=None)


def test_age_at_entry_is_an_entry_only_on_the_clock_of_age():
    age = RNG.uniform(40, 70, len(LATE))
    table = LATE.drop(columns="entry").assign(age_at_entry=age)
    assert "age_at_entry" in loaded(table).X
    assert_names(table.assign(months=age + LATE["months"]), "age_at_entry", "--entry")


@pytest.mark.parametrize("name", ["enrolled", "first visit"])
def test_a_date_between_the_start_and_the_exit_is_pointed_out(name):
    dates = {"diagnosed": ORIGIN, name: date_at(LATE["entry"]), "months": date_at(LATE["months"])}
    assert_names(LATE.drop(columns="entry").assign(**dates), name, "--entry", start="diagnosed")


def test_a_date_of_entry_is_pointed_out_beside_a_time_that_counts_from_before_it():
    table = LATE.drop(columns="entry").assign(diagnosed=ORIGIN, enrolled=date_at(LATE["entry"]))
    assert_names(table, "enrolled", "--entry")
    assert "enrolled" in loaded(table.assign(months=LATE["months"] - LATE["entry"])).left_out


@pytest.mark.parametrize("name", ["weight", "wt", "sampling_weight", "ipw", "V7"])
def test_a_case_cohort_weight_is_pointed_out_under_any_name(name):
    assert_names(SAMPLED.rename(columns={"weight": name}), name, "--weights")


def test_a_case_cohort_sample_is_pointed_out_once_with_or_without_its_weights():
    table = SAMPLED.assign(subcohort=(SAMPLED["status"] == 0) | (SAMPLED.index % 6 == 0))
    assert_names(table, "weight", "--weights")
    with pytest.warns(DataWarning, match="the same 'subcohort'.*--weights"):
        loaded(table.drop(columns="weight"))


@pytest.mark.parametrize(
    "values",
    [RNG.lognormal(9, 0.8, N), 1 / RNG.uniform(0.05, 1, N), RNG.choice([2.5, 10, 40], N)],
    ids=["survey", "inverse chance", "by stratum"],
)
@pytest.mark.parametrize("name", ["weight", "WTMEC2YR", "survey_wt"])
def test_other_sampling_weights_are_pointed_out(name, values):
    assert_names(PLAIN.assign(**{name: values}), name, "--weights")


@pytest.mark.parametrize(("mean", "sd"), [(75, 15), (170, 35), (3300, 550), (3.3, 0.5), (25, 2)])
@pytest.mark.parametrize("name", ["weight", "wt", "Weight (kg)"])
def test_a_bodys_weight_is_a_covariate(name, mean, sd):
    assert name in loaded(PLAIN.assign(**{name: RNG.normal(mean, sd, N).round(1)})).X


@pytest.mark.parametrize("name", ["clinic", "village", "V7"])
def test_groups_that_share_an_arm_are_pointed_out_under_any_name(name):
    assert_names(CLINICS.rename(columns={"clinic": name}), name, "--cluster")


def test_clusters_are_pointed_out_without_a_treatment_and_across_arms():
    assert_names(CLINICS, "clinic", "--cluster", treatment=None)
    assert_names(PLAIN.assign(family_id=RNG.integers(0, 150, N)), "family_id", "--cluster")
    assert_names(cohort_table("paired_eyes"), "patient", "--cluster patient")


def test_ordinary_covariates_are_not_pointed_out():
    others = {
        "centre": RNG.integers(0, 4, N),
        "stage_at_entry": RNG.integers(1, 4, N),
        "visits": np.floor(PLAIN["months"] * RNG.uniform(0.5, 1, N)),
        "relapse": (PLAIN["months"] * RNG.random(N)).where(RNG.random(N) < 0.4),
        "wt_loss": RNG.exponential(5, N),
    }
    assert loaded(PLAIN.assign(**others), incomplete="keep").outcome.parts == ()
