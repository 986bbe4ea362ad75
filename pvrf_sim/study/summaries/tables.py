"""Lays out a study's summary as tables of estimates, each with its Monte Carlo error.

A line, a column or a table that would hold no number is left out.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from pvrf_sim.basics.text_table import TextTable
from pvrf_sim.study.summaries.captions import (
    TIME_LOST,
    column_title,
    count_range,
    describe_test,
    horizon_label,
    split_cells,
)
from pvrf_sim.study.summaries.measures import course_columns, metric_columns
from pvrf_sim.study.summaries.monte_carlo import with_mcse
from pvrf_sim.study.summaries.stopping import EARLY_STOP_BIAS, has_looks, stops

_BRACKETS = "Monte Carlo standard errors in brackets"
_HORIZONS_ACROSS = 5

_ERRORS = {
    "rmse": "RMSE",
    "rmse_excess": "minus best",
    "rmse_delta": "RMSE_delta",
    "rmse_delta_excess": "minus best",
}
_CONTRAST = {
    "ate_true": "truth",
    "ate": "mean",
    "ate_bias": "bias",
    "ate_sd": "empirical SE",
    "coverage": "coverage",
    "width": "width",
    "rejection": "rejection",
}
_SHORT = {"short": "ended before tau"}
_POWER = {"test": "test", "n_tested": "n", "n_failed": "failed", "power": "power"}


def full_tables(summary: pd.DataFrame) -> Iterator[TextTable]:
    for cell in split_cells(summary):
        for subject, rows, columns in _subjects(cell):
            if len(rows):
                yield _table(f"{_name(cell)}: {subject} ({_BRACKETS})", rows, columns)
        if has_looks(cell):
            yield _stopping_table(cell)


def closing_tables(summary: pd.DataFrame) -> Iterator[TextTable]:
    """The main measures, with a line for each method and the horizons across."""
    for cell in split_cells(summary):
        lost = f" for the {TIME_LOST}" if cell["competing"].any() else ""
        if cell["test"].astype(str).str.startswith("cause-specific").any():
            lost += " (the log-rank test is cause-specific)"
        count = count_range(cell["n"] + cell["n_short"])
        title = f"{_name(cell)}: means{lost}, n = {count} ({_BRACKETS})"
        title += f".\n{EARLY_STOP_BIAS}" if has_looks(cell) and cell["ate"].notna().any() else ""
        found = {(row["method"], horizon_label(row)): row for row in cell.to_dict("records")}
        horizons = list(dict.fromkeys(horizon for _, horizon in found))
        for start in range(0, len(horizons), _HORIZONS_ACROSS):
            shown, rows = horizons[start : start + _HORIZONS_ACROSS], []
            for measure, heading, having in _closing_measures(cell):
                for at, method in enumerate(having["method"].unique()):
                    values = [_entry(found.get((method, tau)), measure) for tau in shown]
                    rows.append(["" if at else heading, method, *values])
            if rows:
                yield TextTable(title, ["", "method / tau", *shown], rows, n_labels=2)


def _closing_measures(cell: pd.DataFrame) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Each measure, its heading, and the rows that show it."""
    measures = {name: _ERRORS[name] for name in ("rmse", "rmse_delta")}
    measures |= {name: name for name in (*metric_columns(cell), "power")}
    if cell[list(measures)].isna().all(axis=None):
        measures = {"ate": f"contrast, {_direction(cell)}"}
    of_intervals = {"ate_bias": f"bias, {_direction(cell)}", "coverage": "95% coverage"}
    measures |= of_intervals | (_SHORT if cell["n_short"].any() else {})
    if has_looks(cell):
        measures |= {name: f"mean {text}" for name, text in course_columns(cell).items()}
    for measure, heading in measures.items():
        needed = "coverage" if measure in of_intervals else measure
        yield measure, heading, cell[cell[needed].notna()]


def _direction(cell: pd.DataFrame) -> str:
    """With competing events the tables speak of time lost, which has the opposite sign."""
    return "B minus A" if cell["competing"].any() else "A minus B"


def _stopping_table(cell: pd.DataFrame) -> TextTable:
    lines = []
    for row in cell.to_dict("records"):
        for stop in stops(row):
            unrejected = _entry(row, stop.futility)
            labels = [horizon_label(row), row["method"], f"{stop.look}{' (final)' * stop.is_final}"]
            others = ["-", unrejected] if stop.is_final else [unrejected, "-"]
            lines.append([*labels, _entry(row, stop.efficacy), *others])
    header = ["tau", "method", "look", "rejects", "stops for futility", "ends without rejecting"]
    return TextTable(
        f"{_name(cell)}: the chance of stopping at each look ({_BRACKETS})", header, lines, 3
    )


def _subjects(cell: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame, dict[str, str]]]:
    """What each table is about, its rows, and its columns with their headings."""
    competing = cell["competing"].any()
    counts = {"n": "n", "n_failed": "failed"}
    counts |= {"n_short": "short"} if cell["n_short"].any() else {}

    errors = _ERRORS | {name: name for name in metric_columns(cell)}
    scored = cell[list(errors)].notna().any(axis=1)
    if cell["method"][cell["rmse"].notna()].nunique() < 2:
        errors = {name: text for name, text in errors.items() if not name.endswith("_excess")}
    # A method that never gave a result is listed too, where its counts say why.
    nothing = (cell["n"] == 0) & (scored.any() | cell["power"].isna())
    subject = f"errors of the {TIME_LOST}," if competing else "errors"
    yield f"{subject} on the test set", cell[scored | nothing], counts | errors

    contrast = {name: text for name, text in _CONTRAST.items() if not _is_implied(name, cell)}
    subject = f"{TIME_LOST} in arm B minus arm A" if competing else "RMST in arm A minus arm B"
    columns = contrast if scored.any() else counts | contrast
    subject += ", where an estimate at an early stop is biased" if has_looks(cell) else ""
    yield f"average contrast, {subject}", cell[cell["ate"].notna()], columns

    if len(tested := cell[cell["power"].notna()]):
        short = _SHORT if tested["n_short"].any() else {}
        yield f"power, {describe_test(tested.iloc[0])}", tested, _POWER | short
        course = course_columns(cell)
        yield "expected course of a trial", tested.dropna(subset=list(course)), course


def _is_implied(measure: str, cell: pd.DataFrame) -> bool:
    """Whether other columns tell the same: the truth and the bias, or the power."""
    if measure == "ate":
        return cell["ate_bias"].notna().any()
    intervals = cell[cell["rejection"].notna()]
    return measure == "rejection" and (intervals["n_tested"] >= intervals["n"]).all()


def _table(title: str, rows: pd.DataFrame, columns: dict[str, str]) -> TextTable:
    shown = [name for name in columns if rows[name].notna().any()]
    lines = [
        [horizon_label(row), row["method"], *(_entry(row, name) for name in shown)]
        for row in rows.to_dict("records")
    ]
    header = ["tau", "method", *(columns[name] for name in shown)]
    return TextTable(title, header, lines, n_labels=2 + ("test" in shown))


def _name(cell: pd.DataFrame) -> str:
    parts = column_title(cell)
    if len(known := cell.dropna(subset="censored")) and cell["censoring"].isna().all():
        fullest = known.loc[(known["n"] + known["n_short"]).idxmax()]
        parts.append(f"censored share {_entry(fullest, 'censored')}")
    return ", ".join(parts)


def _entry(row: Mapping[Any, Any] | None, column: str) -> str:
    if row is None or pd.isna(value := row[column]):
        return "-"
    if column.endswith("_excess") and row["method"] == row.get(column.replace("excess", "best")):
        return "best"
    if f"{column}_mcse" in row:
        return with_mcse(value, row[f"{column}_mcse"])
    return f"{value:.4g}" if isinstance(value, float) else str(value)
