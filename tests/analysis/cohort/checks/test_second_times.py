"""A second time on the follow-up's clock, in the many ways that tables record one."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from pvrf_sim.basics.errors import DataWarning
from tests.analysis.support import loaded, warnings_of

RNG, N = np.random.default_rng(0), 300
AGE, END = RNG.normal(60, 9, N).round(), RNG.uniform(20, 70, N).round(1)
ONSET = RNG.exponential(25, N).round(1) + 0.1
FIRST_DEATH = RNG.exponential(60, N).round(1) + 0.1
DEATH = np.where(ONSET < FIRST_DEATH, ONSET + RNG.exponential(20, N).round(1) + 0.1, FIRST_DEATH)
EXIT, DIED = pd.Series(np.minimum(DEATH, END)), pd.Series(DEATH <= END).astype(int)
SEEN = pd.Series(ONSET < EXIT).astype(int)
SPARSE, FILLED = pd.Series(ONSET).where(SEEN == 1), np.minimum(ONSET, EXIT)
BASELINE = {"age": AGE, "frail": (RNG.normal(size=N) > np.log(DEATH / 30)).astype(int)}
TABLE = pd.DataFrame({"months": EXIT, "status": DIED, "arm": RNG.integers(0, 2, N), **BASELINE})
DAY_0 = pd.Timestamp("2010-01-01") + pd.to_timedelta(RNG.integers(0, 2000, N), "D")


def date_at(months):
    days = (months.fillna(0) * 30.4375).round().astype(int)
    return (DAY_0 + pd.to_timedelta(days, "D")).where(months.notna())


STARTS = {
    "blank for the untreated": {"v1": SPARSE},
    "the exit for the untreated": {"v1": FILLED},
    "0 for the untreated": {"v1": SPARSE.fillna(0)},
    "999 for the untreated": {"v1": SPARSE.fillna(999)},
    "named like an entry": {"treatment_start": SPARSE},
    "in another unit": {"days_to_surgery": (SPARSE * 30.4375).round()},
    "a date": {"listed": DAY_0, "operated": date_at(SPARSE)},
}


@pytest.mark.parametrize("covariates", [None, "age"])
@pytest.mark.parametrize("form", STARTS)
def test_a_time_that_dates_the_treatment_is_immortal_time(form, covariates):
    table = TABLE.assign(arm=SEEN, **STARTS[form])
    [warning] = warnings_of(table, covariates=covariates)
    assert warning.kind.name == "immortal_time"
    assert re.match(f"'{table.columns[-1]}'.*--treatment-time.*--landmark", str(warning))


def test_a_landmark_removes_immortal_time_only_if_nobody_starts_after_it():
    table = TABLE.assign(arm=SEEN, wait=SPARSE)
    assert [w.kind.name for w in warnings_of(table, landmark=9)] == ["immortal_time"]
    assert not warnings_of(table, landmark=9, treatment_time="wait")
    assert not warnings_of(table[~(SPARSE > 9)], landmark=9)


def test_an_arm_that_a_deadline_defines_has_immortal_time_until_then():
    table = TABLE.assign(arm=SPARSE <= 12, wait=SPARSE)
    [warning] = warnings_of(table)
    assert f"--landmark of at least {SPARSE[SPARSE <= 12].max():g}" in str(warning)
    assert not warnings_of(table, landmark=12)


def test_a_baseline_covariate_may_be_named_for_the_second_event():
    table = TABLE.assign(relapse_time=FILLED, relapsed=SEEN, relapse_risk=AGE > 60)
    assert list(loaded(table).left_out) == ["relapse_time", "relapsed"]


def test_the_length_or_dose_of_a_treatment_is_no_immortal_time():
    treated = TABLE["arm"] == 1
    columns = {"v1": FILLED, "months_on_drug": 0.9 * FILLED, "v3": RNG.uniform(5, 30, N).round()}
    assert not warnings_of(TABLE.join(pd.DataFrame(columns)[treated]))


ENDPOINTS = {
    "censored at the exit": {"v1": SEEN, "v2": FILLED},
    "blank without the event": {"v1": SPARSE, "v2": SEEN.map({0: "nein", 1: "ja"})},
    "with a site": {"v1": FILLED, "v2": pd.Series(RNG.choice([*"abc"], N)).where(SEEN == 1, "-")},
    "composite": {"v1": FILLED, "v2": SEEN | DIED},
    "censored at a visit": {"pfs_time": FILLED - 0.05 * (1 - (SEEN | DIED)), "pfs": SEEN | DIED},
    "in another unit": {"relapse_days": (FILLED * 30.4375).round(), "v2": SEEN},
    "a date": {"v0": DAY_0, "v1": date_at(SPARSE), "v2": SEEN},
}


@pytest.mark.parametrize("form", ENDPOINTS)
def test_another_endpoint_is_no_covariate_but_a_strong_predictor_is(form):
    table = TABLE.assign(**ENDPOINTS[form])
    assert list(loaded(table).X) == ["arm", *BASELINE]
    [warning] = warnings_of(table, covariates=["age", table.columns[-1]], incomplete="keep")
    assert "during follow-up" in str(warning)


def test_an_event_before_the_landmark_is_a_covariate():
    early = SPARSE.where(SPARSE <= 12)
    table = TABLE.assign(months_to_response=early, responded=early.notna())
    assert "responded" in loaded(table, landmark=12).X
    assert "responded" not in loaded(table, landmark=6).X


def test_history_before_a_delayed_entry_is_a_covariate():
    table = TABLE.assign(months=AGE + EXIT, onset=(AGE - 3 * RNG.random(N)).round(1))
    table.loc[:40, "onset"] = np.nan
    assert "onset" in loaded(table, entry="age", tau=90, incomplete="keep").X


DEATHS = {
    "with a time": {"v1": EXIT, "v2": DIED},
    "coded 1 and 2": {"v1": 2 - DIED, "v2": EXIT},
    "labelled": {
        "v1": EXIT,
        "v2": AGE + RNG.normal(size=N),
        "v3": DIED.map({0: "alive", 1: "dead"}),
    },
    "with two causes": {
        "v1": EXIT,
        "v2": np.where(DIED, np.where(AGE > 60, "died of stroke", "died of cancer"), "alive"),
    },
    "a time for the dead alone": {"v1": EXIT.where(DIED == 1)},
    "without a time": {"died": DIED},
}


@pytest.mark.parametrize("form", DEATHS)
def test_deaths_among_the_censored_are_pointed_out_with_a_remedy_that_works(form):
    table = TABLE.assign(months=FILLED, status=SEEN, **DEATHS[form])
    [warning] = warnings_of(table, covariates="age")
    assert warning.kind.name == "undeclared_competing_event"
    value = shlex.split(str(warning).removesuffix(".").partition("Give")[2])[1::2]
    cohort = loaded(table, covariates="age", competing_value=value)
    assert cohort.outcome.competing.tolist() == ((DIED == 1) & (SEEN == 0)).tolist()
    assert cohort.event.tolist() == (SEEN == 1).tolist()


def test_a_death_after_the_exit_is_no_competing_event_unless_declared_and_then_it_is_said():
    table = TABLE.assign(months=FILLED, status=SEEN, os_months=EXIT, died=DIED)
    assert not warnings_of(
        table.assign(months=FILLED.where(SEEN == 1, np.minimum(EXIT, 0.05))).query(
            "status == 1 or os_months > 0.05"
        )
    )
    table.loc[table.query("status == 0 and died == 1").index[:4], "months"] *= 0.5
    with pytest.warns(DataWarning, match="in 4 of the .* 'os_months' is later"):
        loaded(table, competing_value="died=1")


def test_a_composite_endpoint_and_the_end_of_the_study_give_no_warning():
    assert not warnings_of(TABLE.assign(months=FILLED, status=SEEN | DIED, os=EXIT, died=DIED))
    assert not warnings_of(TABLE.assign(potential_follow_up=END, father_died=AGE > 60))


@pytest.mark.parametrize("n", [30, 300])
def test_incomplete_baseline_durations_stay_covariates(n):
    rng, table = np.random.default_rng(n), TABLE[:n]
    scales = {f"months_since_onset_{k}": 1.6**k / 10 for k in range(14)}
    columns = {name: np.ceil(rng.exponential(scale, n)) for name, scale in scales.items()}
    incomplete = pd.DataFrame(columns).mask(rng.random((n, 14)) < 0.3)
    cohort = loaded(table.join(incomplete).round(), incomplete="keep")
    assert not any("follow-up" in reason for reason in cohort.left_out.values())
