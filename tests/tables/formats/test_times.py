"""Dates, durations and compact vectors, as each program stores them."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from pvrf_sim.basics.errors import InputError
from pvrf_sim.tables.columns import ColumnReader
from pvrf_sim.tables.files import read_table
from pvrf_sim.tables.table import ReadOptions, Table
from tests.analysis.support import FIXTURES, TRIAL, assert_is_the_trial, loaded

DAYS = pd.date_range("2019-01-08", periods=80, freq="7D")
STEPS = list(range(1, 81))


def reader_of(path):
    return ColumnReader(read_table(path, ReadOptions(("months", "status"))))


def days_between(reader, start, end):
    first, last = reader.dates([start, end])
    return (last - first).tolist()


def test_rs_compact_vectors_are_expanded():
    reader = reader_of(FIXTURES / "compact.rds")
    assert reader.numbers("down").tolist() == STEPS[::-1]
    assert reader.numbers("real").tolist() == list(range(40, -40, -1))
    assert reader.verbatim("text").fillna("none").tolist()[:3] == ["none", "100000", "100001"]


@pytest.mark.parametrize("start", ["in_new_york", "in_session"])
def test_a_local_midnight_in_r_is_its_calendar_day(start):
    assert days_between(reader_of(FIXTURES / "compact.rds"), start, "last") == STEPS


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "America/Chicago", "+05:30"])
def test_zones_count_only_between_two_times_of_day(zone, tmp_path):
    start = DAYS.tz_localize(zone)
    noon = start + pd.Timedelta(hours=12)
    table = pd.DataFrame({"start": start, "last": (DAYS + pd.Timedelta(days=9)).date, "noon": noon})
    table["later"] = (noon + pd.Timedelta(days=100)).tz_convert("Europe/Oslo")
    table.to_parquet(tmp_path / "t.parquet")
    table.to_csv(tmp_path / "t.csv", index=False)
    files = [reader_of(tmp_path / name) for name in ("t.parquet", "t.csv")]
    for reader in (*files, ColumnReader(Table.of_frame(table))):
        assert days_between(reader, "start", "last") == [9] * 80
        assert days_between(reader, "noon", "later") == pytest.approx([100] * 80)


def test_a_workspace_with_a_model_is_read_or_refused_with_a_remedy():
    try:
        assert_is_the_trial(loaded(FIXTURES / "with_model.RData"))
    except InputError as error:
        assert "fitted model" in str(error) and "saveRDS" in str(error)


def test_only_sass_own_formats_are_dates(tmp_path):
    formats = {"months": "TIMEFMT", "age": "DATEGRP8.", "seen": "MONYY7."}
    table = TRIAL[["months", "status", "age"]].assign(seen=21915.0)
    pyreadstat.write_xport(table, tmp_path / "t.xpt", variable_format=formats)
    reader = reader_of(tmp_path / "t.xpt")
    for name in ("months", "age"):
        np.testing.assert_allclose(reader.numbers(name), TRIAL[name])
    assert set(reader.texts("seen")) == {"2020-01-01"}


@pytest.mark.parametrize(
    ("code", "count", "text", "period"),
    [("w", 3121, "2020w2", "week"), ("m", 722, "2020m3", "month"), ("q", -1, "1959q4", "quarter")],
)
def test_statas_periods_are_dates_but_give_no_days(code, count, text, period, tmp_path):
    table = TRIAL.assign(seen=count + np.arange(80.0))
    pyreadstat.write_dta(table, path := tmp_path / "t.dta", variable_format={"seen": f"%t{code}"})
    assert loaded(path).left_out == {"seen": "dates"}
    with pytest.raises(InputError, match=f"'{text}' names a {period}, not a day"):
        loaded(path, start="seen")


@pytest.mark.parametrize("display", ["MOYR8", "QYR8", "WKYR10"])
def test_spss_stores_a_day_under_its_coarser_formats(display, tmp_path):
    seconds = (datetime.date(2020, 4, 1) - datetime.date(1582, 10, 14)).total_seconds()
    table = TRIAL.assign(seen=seconds)
    pyreadstat.write_sav(table, tmp_path / "t.sav", variable_format={"seen": display})
    assert set(reader_of(tmp_path / "t.sav").texts("seen")) == {"2020-04-01"}


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_may_hold_several_data_sets(version, tmp_path):
    def member(name, table):
        pyreadstat.write_xport(table, path, table_name=name, file_format_version=version)
        return path.read_bytes()

    path, library_header = tmp_path / "t.xpt", 240
    sites, trial, half = (
        member("SITES", TRIAL[["centre"]]),
        member("ALL", TRIAL),
        member("HALF", TRIAL[:40]),
    )
    for content in (sites + trial[library_header:], trial + sites[library_header:]):
        path.write_bytes(content)
        assert_is_the_trial(loaded(path))
    path.write_bytes(half + trial[library_header:])
    with pytest.raises(InputError, match="several data sets: HALF, ALL"):
        loaded(path)
    assert_is_the_trial(loaded(path, sheet="ALL"))


def with_endless_duration(path):
    table = TRIAL.assign(idle=[1e18, *map(float, STEPS[1:])])
    if path.suffix == ".sav":
        pyreadstat.write_sav(table, path, variable_format={"idle": "DTIME11"})
    elif path.suffix == ".parquet":
        idle = pa.array(table["idle"].astype("int64"), pa.duration("s"))
        pq.write_table(pa.Table.from_pandas(TRIAL).append_column("idle", idle), path)
    else:
        table.assign(idle=table["idle"].clip(upper=float(path.stem))).to_excel(path, index=False)
        book = openpyxl.load_workbook(path)
        book.active.cell(2, table.shape[1]).number_format = "[h]:mm:ss"
        book.save(path)
    return path


@pytest.mark.parametrize("name", ["t.sav", "t.parquet", "1e6.xlsx", "1e10.xlsx", "1e18.xlsx"])
def test_an_overflowing_duration_in_an_unused_column_does_no_harm(name, tmp_path):
    covariates = list(TRIAL.columns.drop(["months", "status"]))
    assert_is_the_trial(loaded(with_endless_duration(tmp_path / name), covariates=covariates))


def test_rs_durations_may_overflow_too():
    assert reader_of(FIXTURES / "compact.rds").rough_numbers("idle")[1:4].tolist() == [1e15, 1, 2]
