"""One row a patient, whatever the columns are called."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from pvrf_sim import InputError
from pvrf_sim.basics.errors import DataWarning
from tests.analysis.support import TRIAL, assert_is_the_trial, loaded

RNG = np.random.default_rng(0)
NUMBERED = TRIAL.assign(Fall=RNG.permutation(80) + 500)
SHORTER = (TRIAL["months"] * RNG.choice([0.4, 0.7, 1], 80)).round(2)


def intervals(cuts=(0, 6, 12, 24, np.inf)):
    parts = [
        NUMBERED.assign(von=start, months=TRIAL["months"].clip(upper=stop))
        .assign(status=TRIAL["status"] * (TRIAL["months"] <= stop))
        .loc[(TRIAL["months"] > start) | (start == 0)]
        for start, stop in pairwise(cuts)
    ]
    return pd.concat(parts).sort_index(kind="stable")


@pytest.mark.parametrize(
    "table",
    [
        intervals().sample(frac=1, random_state=0),
        intervals().drop(columns="von"),
        intervals().assign(months=lambda rows: rows["months"] - rows["von"]).drop(columns="von"),
        intervals().assign(status=lambda rows: RNG.integers(0, 2, len(rows))),
        intervals()[["Fall", "von", "months", "status", "arm"]],
        intervals().assign(id=lambda rows: range(len(rows))),
        intervals((0, 60, np.inf)).assign(von=lambda rows: rows["von"] + (rows["von"] > 0)),
    ],
    ids=[
        "shuffled",
        "no start",
        "lengths",
        "recurrent events",
        "no covariates",
        "row numbers",
        "few, a day on",
    ],
)
def test_intervals_are_refused_naming_the_identifier(table):
    with pytest.raises(InputError, match=r"start/stop.*'Fall' repeats, with 80 different values"):
        loaded(table, id="Fall" if len(table) < 90 else None)


def test_intervals_are_refused_without_an_identifier():
    with pytest.raises(InputError, match="each row's 'von' is 0 or the time of the row above"):
        loaded(intervals()[["von", "months", "status", "arm"]])


def stacked(name, levels, times):
    first, second = levels
    return pd.concat(
        [NUMBERED.assign(**{name: first}), NUMBERED.assign(months=times, **{name: second})]
    )


@pytest.mark.parametrize(
    ("name", "levels", "times"),
    [
        ("Ziel", ("Gesamt überleben", "Progress"), SHORTER),
        ("kind", ("OS", "RFS"), RNG.permutation(SHORTER)),
        ("was", ("Blutung", "Tod"), RNG.permutation(SHORTER)),
        ("Endpoint", ("death", "stroke"), RNG.permutation(SHORTER)),
    ],
)
def test_stacked_endpoints_are_refused_with_the_where_that_serves(name, levels, times):
    table = stacked(name, levels, times)
    with pytest.raises(InputError, match=f"'Fall' repeats.*--where '?{name}={levels[0]}"):
        loaded(table)
    assert_is_the_trial(loaded(table, where={name: levels[0]}))


def test_two_eyes_get_a_warning_and_keep_their_covariates():
    table = stacked("oog", ("OD", "OS"), RNG.permutation(TRIAL["months"]))
    with pytest.warns(DataWarning, match="'Fall' repeats.*--where oog=OD"):
        cohort = loaded(table)
    assert (len(cohort.X), cohort.left_out) == (156, {"Fall": "an identifier"})


def test_a_named_identifier_is_checked_and_kept_as_written():
    cohort = loaded(TRIAL.assign(code=10**17 + TRIAL.index), id="code")
    assert_is_the_trial(cohort)
    assert cohort.ids[1] == "100000000000000001"
    with pytest.warns(DataWarning, match="'code' repeats, with 79 different values in 80 rows"):
        loaded(TRIAL.assign(code=TRIAL.index.to_series().clip(upper=78)), id="code")


def test_copies_are_pointed_out_unless_chance_explains_them():
    with pytest.warns(DataWarning, match=r"exact copies of an earlier row: 2 \(row 81, 82\)"):
        assert len(loaded(pd.concat([TRIAL, TRIAL.head(2)])).X) == 80
    coarse = pd.DataFrame(RNG.integers(0, [8, 2, 2, 3], (300, 4)), columns=TRIAL.columns[:4])
    assert coarse.duplicated().any()
    loaded(coarse)


def test_a_measurement_and_what_is_derived_from_it_are_no_identifier():
    weight = pd.Series(RNG.integers(50, 90, 80))
    table = TRIAL.assign(kg=weight, lb=weight * 2.2, heavy=weight > 70, band=weight // 5)
    assert not loaded(table).left_out


def test_a_centre_is_no_identifier_and_copies_make_none():
    site = pd.Series(RNG.integers(0, 16, 80))
    table = TRIAL.assign(site=site, country=site % 3, teaching=site % 5 < 2)
    assert not loaded(table).left_out
    table = TRIAL.assign(platelets=RNG.choice(400_000, 80, replace=False))
    with pytest.warns(DataWarning, match="exact copies of an earlier row: 80"):
        assert not loaded(pd.concat([table, table])).left_out
