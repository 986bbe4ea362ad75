"""Lays out a study's summary as tables of estimates, each with its Monte Carlo error.

A line, a column or a table that would hold no number is left out.
"""

import math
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
from pvrf_sim.study.summaries.measures import metric_columns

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


def closing_tables(summary: pd.DataFrame) -> Iterator[TextTable]:
    """The main measures, with a line for each method and the horizons across."""
    for cell in split_cells(summary):
        measures = {name: _ERRORS[name] for name in ("rmse", "rmse_delta")}
        measures |= {name: name for name in (*metric_columns(cell), "power")}
        if cell[list(measures)].isna().all(axis=None):
            measures = {"ate": "contrast"}
        measures |= _SHORT if cell["n_short"].any() else {}
        lost = f" for the {TIME_LOST}" if cell["competing"].any() else ""
        if cell["test"].astype(str).str.startswith("cause-specific").any():
            lost += " (the log-rank test is cause-specific)"
        count = count_range(cell["n"] + cell["n_short"])
        title = f"{_name(cell)}: means{lost}, n = {count} ({_BRACKETS})"
        found = {(row["method"], horizon_label(row)): row for row in cell.to_dict("records")}
        horizons = list(dict.fromkeys(horizon for _, horizon in found))
        for start in range(0, len(horizons), _HORIZONS_ACROSS):
            shown, rows = horizons[start : start + _HORIZONS_ACROSS], []
            for measure, heading in measures.items():
                for at, method in enumerate(cell["method"][cell[measure].notna()].unique()):
                    values = [_entry(found.get((method, tau)), measure) for tau in shown]
                    rows.append(["" if at else heading, method, *values])
            if rows:
                yield TextTable(title, ["", "method / tau", *shown], rows, n_labels=2)


def with_mcse(value: float, mcse: float) -> str:
    """Rounded to the second digit of the error, since later digits are noise."""
    if not mcse > 0:
        return f"{value:.4g} ({'-' if math.isnan(mcse) else 0})"
    decimals = min(max(0, 1 - math.floor(math.log10(mcse))), 12)
    return f"{value:.{decimals}f} ({mcse:.{decimals}f})"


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
    subject = f"{TIME_LOST} in arm B minus arm A" if competing else "arm A minus arm B"
    columns = contrast if scored.any() else counts | contrast
    yield f"average contrast, {subject}", cell[cell["ate"].notna()], columns

    if len(tested := cell[cell["power"].notna()]):
        short = _SHORT if tested["n_short"].any() else {}
        yield f"power, {describe_test(tested.iloc[0])}", tested, _POWER | short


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
