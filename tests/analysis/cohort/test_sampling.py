"""Reading the entry, the weights, the clusters and the strata."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvrf_sim import InputError
from pvrf_sim.analysis.cohort.description import describe
from pvrf_sim.basics.errors import DataWarning
from tests.analysis.support import TRIAL, loaded

ROWS = TRIAL.dropna().reset_index(drop=True)
TABLE = ROWS.assign(began=ROWS["months"] / 4, share=1.0 + ROWS.index % 3, ward=ROWS.index % 26)
NAMED = {"entry": "began", "weights": "share", "cluster": "ward"}


def with_cell(column, value):
    return TABLE.assign(**{column: TABLE[column].astype(object).mask(TABLE.index == 6, value)})


def test_a_named_column_is_no_covariate():
    cohort = loaded(TABLE, **NAMED)
    assert list(cohort.X) == ["arm", "age", "nodes", "centre"]
    assert cohort.y.dtype.names[2:] == ("entry", "weights", "clusters")
    with pytest.raises(InputError, match="'share' is the weights column"):
        loaded(TABLE, covariates="share", **NAMED)


@pytest.mark.parametrize(
    ("column", "value", "problem"),
    [
        ("began", 999, "the entry, at 999, is after the exit"),
        ("began", -1, "the entry -1 is negative"),
        ("began", None, "the entry is missing"),
        ("share", -2, "the weight -2 is negative"),
        ("share", None, "the weight is missing"),
        ("share", "heavy", "'heavy' is not a finite number"),
        ("ward", None, "the cluster is missing"),
    ],
)
def test_a_bad_cell_is_refused_by_row(column, value, problem):
    with pytest.raises(InputError, match=f"row 7.*{column}.*{problem}"):
        loaded(with_cell(column, value), **NAMED)


@pytest.mark.parametrize(
    ("column", "value", "reason"),
    [("began", ROWS["months"][6], "entry_equals_exit"), ("share", 0, "weight_of_0")],
)
def test_a_row_that_no_estimate_uses_is_counted_and_left_out(column, value, reason):
    with pytest.warns(DataWarning, match=r"left out: 1 \(row 7\)"):
        cohort = loaded(with_cell(column, value), **NAMED)
    assert (cohort.excluded, len(cohort.X)) == ({reason: [7]}, len(TABLE) - 1)


def test_an_entry_may_be_a_date_or_days_from_the_start():
    start, days = pd.Timestamp("2020-02-01"), (30 * TABLE[["began", "months"]]).round().add([0, 1])
    dates = {name: start + pd.to_timedelta(column, "D") for name, column in days.items()}
    for began in (dates["began"], days["began"]):
        cohort = loaded(
            ROWS.assign(day=start, **dates | {"began": began}), start="day", entry="began"
        )
        assert cohort.outcome.entry.tolist() == days["began"].tolist()
    with pytest.raises(InputError, match="it holds dates, but the time does not"):
        loaded(ROWS.assign(began=dates["began"]), entry="began")


def test_too_few_clusters_are_refused():
    with pytest.raises(InputError, match="it has 4 clusters"):
        loaded(ROWS.assign(ward=ROWS.index % 4), cluster="ward")
    with pytest.raises(InputError, match="the arm 'drug' has one cluster"):
        loaded(ROWS.assign(ward=TABLE["ward"].mask(ROWS["arm"] == "drug", -1)), cluster="ward")


@pytest.mark.parametrize(
    ("strata", "problem"),
    [
        ("center", "Did you mean 'centre'"),
        ("age", "as a measurement has"),
        ("dose", "as a measurement has"),
        ("arm", "is the treatment column"),
        ("risk", "row 7.*the stratum is missing"),
    ],
)
def test_strata_that_are_unknown_continuous_or_blank_are_refused(strata, problem):
    table = ROWS.assign(risk=ROWS["centre"].mask(ROWS.index == 6), dose=ROWS.index % 40 / 7)
    with pytest.raises(InputError, match=problem):
        loaded(table, strata=strata, covariates="age")


@given(st.lists(st.integers(-9, 9), min_size=2, max_size=12), st.floats(0.1, 10))
def test_equal_weights_give_the_usual_statistics(values, weight):
    found = describe(np.array(values, float), np.full(len(values), weight))
    assert list(found.values()) == pytest.approx(
        pd.Series(values).describe()[1:].tolist(), abs=1e-9
    )
