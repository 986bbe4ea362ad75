"""One table in every form that people save, and the near misses."""

import shutil
import warnings
from functools import cache, partial

import pandas as pd
import pyreadstat
import pytest

from pvrf_sim import InputError
from pvrf_sim.basics.errors import DataWarning
from pvrf_sim.tables.table import MAX_BYTES
from tests.analysis.support import FIXTURES, TEXT, TRIAL, analysed, assert_is_the_trial, loaded

HEADER, *LINES = TEXT.splitlines()
CODED = TRIAL.assign(arm=(TRIAL["arm"] == "drug") + 1)
LABELS = {"arm": {1: "control", 2: "drug"}, "status": {0: "alive", 1: "dead"}}


def text(content, encoding="utf-8"):
    return lambda path: path.write_bytes(content.encode(encoding))


def csv(**options):
    return partial(TRIAL.to_csv, index=False, **options)


def with_line(number, line):
    """The file with one line, counted from 1, replaced."""
    lines = [HEADER, *LINES]
    return text("\n".join([*lines[: number - 1], line, *lines[number:]]))


def workbook(path, copies=1):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["made up"]}).to_excel(book, sheet_name="Notes")
        for number in range(copies):
            TRIAL.to_excel(book, sheet_name=f"Data{number}", index=False, startrow=2, startcol=1)


FORMS = {
    "mark.csv": text(TEXT, "utf-8-sig"),
    "utf16.csv": text(TEXT, "utf-16"),
    "utf16_unmarked.csv": text(TEXT, "utf-16-le"),
    "windows.csv": text(TEXT.replace("\n", "\r\n"), "cp1252"),
    "old_mac.csv": text(TEXT.replace("\n", "\r")),
    "semicolons.csv": csv(sep=";", decimal=","),
    "quoted.csv": csv(quoting=1),
    "tabs.tsv": csv(sep="\t", na_rep="NA"),
    "exponents.csv": partial(
        TRIAL.astype({"status": float}).to_csv, index=False, float_format="%.18e"
    ),
    "wide_digits.csv": text(TEXT.replace("16.7,", "１６．７,")),
    "dots.csv": csv(na_rep="."),
    "title.csv": text("Trial 7, export of May\n\n" + TEXT),
    "empty_rows.csv": text(TEXT.replace("\n", "\n,,,,,\n\n", 3)),
    "padded.csv": text("\n".join([" Months , STATUS, arm ,age,nodes,centre", *LINES])),
    "words.csv": partial(
        TRIAL.assign(status=TRIAL["status"].map({0: "Alive", 1: "DEAD"})).to_csv, index=False
    ),
    "booleans.parquet": TRIAL.assign(status=TRIAL["status"] == 1).to_parquet,
    "book.xlsx": workbook,
    "trial.sas7bdat": partial(shutil.copy, FIXTURES / "trial.sas7bdat"),
    "version5.xpt": lambda path: pyreadstat.write_xport(TRIAL, path, file_format_version=5),
    "version8.xpt": lambda path: pyreadstat.write_xport(TRIAL, path),
    "labelled.dta": lambda path: pyreadstat.write_dta(CODED, path, variable_value_labels=LABELS),
    "labelled.sav": lambda path: pyreadstat.write_sav(CODED, path, variable_value_labels=LABELS),
}


@cache
def clean_summary():
    return analysed(FIXTURES / "trial.csv").summary


def test_the_clean_file_is_read_as_it_stands():
    summary = clean_summary()
    assert (summary["n"], summary["n_excluded"], summary["missing"]) == (78, 2, {"age": 2})
    assert summary["n_events"] == TRIAL.dropna()["status"].sum()
    assert {"centre[None]", "centre[Zürich]", "age"} < set(summary["gee_coefficients"])
    assert analysed(TRIAL).summary == summary


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_patients(name, tmp_path):
    FORMS[name](tmp_path / name)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* was read as Windows-1252")
        assert_is_the_trial(loaded(tmp_path / name))


def test_predictions_carry_the_rows_of_the_source(tmp_path):
    FORMS["title.csv"](path := tmp_path / "title.csv")
    lines = path.read_text(encoding="utf-8").splitlines()
    for row, time in analysed(path).predictions[["row", "time"]].itertuples(index=False):
        assert float(lines[row - 1].split(",")[0]) == time


def changed(**columns):
    return partial(TRIAL.assign(**columns).to_csv, index=False)


NEAR_MISSES = {
    "one_two.csv": (changed(status=TRIAL["status"] + 1), r"1 \(\d+ rows\), 2 .*--event-value"),
    "three_codes.csv": (changed(status=TRIAL.index % 3), r"0 \(.*1 \(.*2 \(.*--event-value"),
    "bound.csv": (with_line(4, "3,1,drug,<5,0,None"), "row 4, column 'age': '<5' is not a"),
    "infinite.csv": (with_line(4, "3,1,drug,inf,0,None"), "row 4, column 'age': 'inf' is not a"),
    "negative.csv": (with_line(7, "-3,1,drug,50,0,None"), "row 7, column 'months': .* negative"),
    "long_row.csv": (with_line(3, "3,1,drug,50,5,0,None"), "row 3: 7 cells, but the header has 6"),
    "cut_short.csv": (text(TEXT + "3,1,dr"), "row 82: 3 cells, but the header has 6"),
    "open_quote.csv": (with_line(3, '3,1,drug,50,0,"None'), "row 3: a quote is opened"),
    "mixed_marks.csv": (with_line(3, '3,1,drug,"50,5",0,None'), "decimal comma, but .* a point"),
    "misspelt.csv": (text(TEXT.replace("months", "month")), "Did you mean 'month'"),
    "twice.csv": (text(TEXT.replace("nodes", "status")), "2 columns named 'status'"),
    "dates.csv": (changed(months="2020-03-01"), "'months': it holds dates"),
    "one_arm.csv": (changed(arm="drug"), "2 to 8 levels, but the complete rows have 1"),
    "few_rows.csv": (text("\n".join([HEADER, *LINES[:4]])), "4 complete rows"),
    "header_only.csv": (text(HEADER), "no rows of data"),
    "empty.csv": (text(""), "is empty"),
    "picture.csv": (lambda path: path.write_bytes(b"\x89PNG\0\0\0\r" * 9), "is not text"),
    "damaged.xlsx": (text(TEXT), "cannot be read"),
    "damaged.sav": (text(TEXT), "cannot be read"),
    "damaged.parquet": (text(TEXT), "cannot be read"),
    "two_sheets.xlsx": (partial(workbook, copies=2), "several sheets: Data0, Data1"),
    "absent.csv": (lambda path: None, "does not exist"),
    "many_rows.csv": (text(HEADER + "\n1,1,a,1,1,a" * 200_001), "limit of 200,000 rows"),
}


@pytest.mark.parametrize("name", NEAR_MISSES)
def test_a_near_miss_is_refused_with_its_cause(name, tmp_path):
    write, message = NEAR_MISSES[name]
    write(tmp_path / name)
    with pytest.raises(InputError, match=message):
        analysed(tmp_path / name)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 100 MiB"):
        analysed(path)


@pytest.mark.parametrize("name", ["CNSR", "censored"])
def test_a_censoring_flag_is_never_silently_inverted(name):
    table = TRIAL.assign(status=1 - TRIAL["status"]).rename(columns={"status": name})
    with pytest.raises(InputError, match="--event-value 0"):
        analysed(table, event=name)
    assert analysed(table, event=name, event_value=0).summary == clean_summary()
    assert analysed(table, event=name, censored_value=1).summary == clean_summary()


def test_several_reasons_for_censoring_are_pointed_out():
    table = TRIAL.assign(status=(1 - TRIAL["status"]) * (1 + TRIAL.index % 2))
    with pytest.warns(DataWarning, match="1, 2 all count as censored"):
        summary = analysed(table, event_value=0).summary
    assert all(summary[key] == clean_summary()[key] for key in ("kaplan_meier", "methods"))


def test_identifiers_and_dates_are_left_out_with_a_notice():
    entry = pd.date_range("2020-01-01", periods=80).strftime("%d.%m.%Y")
    table, said = TRIAL.assign(USUBJID=TRIAL.index + 1001, entry=entry), []
    assert analysed(table, progress=said.append).summary == clean_summary()
    assert "Covariates: arm, age, nodes, centre" in said
    assert "Columns left out: USUBJID (an identifier), entry (dates)" in said
