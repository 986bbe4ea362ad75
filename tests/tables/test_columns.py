"""The type and the values that a column is given."""

import datetime
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvrf_sim import InputError
from pvrf_sim.basics.errors import DataWarning
from pvrf_sim.tables.columns import ColumnReader
from pvrf_sim.tables.dates import date_in_days, duration_in_days
from pvrf_sim.tables.numbers import shortest_decimals
from pvrf_sim.tables.table import Table


def reader(cells, labels=None, **options):
    table = Table.numbered("t", pd.DataFrame({"x": cells}), value_labels={"x": labels or {}})
    return ColumnReader(table, **options)


@given(st.integers(-999_999, 999_999), st.integers(0, 8))
def test_a_number_of_six_digits_survives_four_bytes(digits, decimals):
    typed = float(f"{digits}e-{decimals}")
    single = np.array([typed], np.float32)
    for stored in (single, single.astype(float), pd.array(single), pd.Categorical(single)):
        assert reader(stored).numbers("x").tolist() == [typed]


def test_exact_numbers_of_many_digits_stay_as_they_are():
    values = [0.5, 1 / 1024, 123.0078125]
    assert reader(values).numbers("x").tolist() == values


def test_sas_numbers_that_were_cut_to_four_bytes_are_restored():
    typed = np.array([1.7, 36.6, -0.031, 2048.0])
    cut = (typed.view(np.uint64) >> 32 << 32).view(float)
    assert cut[0] != 1.7
    assert shortest_decimals(cut, 20).tolist() == typed.tolist()


@pytest.mark.parametrize("error", ["#VALUE!", "#WERT!", "#¡DIV/0!", "#NV", "#Н/Д", "Err:502"])
def test_a_spreadsheets_error_is_missing(error):
    assert reader(["1", error, "2"]).numbers("x").isna().tolist() == [False, True, False]


def test_a_level_may_start_with_a_hash():
    assert reader(["#1", "#A", "#2"]).texts("x").notna().all()


@pytest.mark.parametrize("odd", ["2b", "4S", "1b2", "4+", "3Б"])
def test_grades_with_a_suffix_are_a_category(odd):
    assert not reader(["1", "2", "3"] * 9 + [odd]).holds_numbers("x")


@pytest.mark.parametrize("cells", [["1", "2", "<1"], ["1", "2", "1O"], ["12", "35", "3A"]])
def test_a_slip_among_measurements_is_refused(cells):
    column = reader(cells)
    assert column.holds_numbers("x")
    with pytest.raises(InputError, match=r"row 3, column 'x'.*--missing"):
        column.numbers("x")


def test_codes_that_share_a_label_are_pointed_out():
    column = reader([1, 7, 8], {1: "ductal", 7: "other", 8: "other ", 9: "ductal"})
    with pytest.warns(DataWarning, match="codes 7, 8 have the same label, 'other'"):
        assert column.texts("x").tolist() == ["ductal", "other", "other"]


def test_an_unclear_mark_names_its_flag():
    with pytest.raises(InputError, match="--decimal"):
        reader(["1,200", "3,400"]).numbers("x")
    assert reader(["1,200", "3,400"], decimal=",").numbers("x").tolist() == [1.2, 3.4]


DATE_FORMS = ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%y", "%d%b%Y", "%B %d, %Y", "%Y%m%d", "%Y年%m月%d日"]


@given(st.dates(datetime.date(1950, 1, 1), datetime.date(2049, 1, 1)), st.sampled_from(DATE_FORMS))
def test_a_date_is_read_back_from_each_form(date, form):
    assert date_in_days(date.strftime(form), day_first=True) == date.toordinal()


def test_clocks_and_zones_count_and_impossible_dates_do_not():
    midnight = date_in_days("2021-03-01", True)
    assert date_in_days("3/1/2021 6:00 PM", False) - midnight == 0.75
    assert date_in_days("2021-03-01T08:00:00+02:00", True, in_utc=True) - midnight == 0.25
    assert all(math.isnan(date_in_days(text, True)) for text in ("2021-02-30", "2021-03", "soon"))


@given(st.integers(0, 10**9))
def test_a_duration_is_read_as_pandas_and_python_write_it(seconds):
    for kind in (pd.Timedelta, datetime.timedelta):
        assert duration_in_days(str(kind(seconds=seconds))) == pytest.approx(seconds / 86400)
