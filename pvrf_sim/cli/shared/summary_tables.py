"""Lays out a study's summary as tables of estimates, each with its Monte Carlo error."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from pvrf_sim.cli.shared.tables import TextTable
from pvrf_sim.study.summaries.captions import column_title, split_cells

_BRACKETS = "Monte Carlo standard errors in brackets"
_HORIZONS_ACROSS = 5

_ERRORS = {
    "rmse": "RMSE",
    "rmse_excess": "minus best",
    "rmse_delta": "RMSE_delta",
    "rmse_delta_excess": "minus best",
}
_CONTRAST = {"ate_bias": "bias", "ate_sd": "empirical SE"}
_INTERVAL = {"coverage": "coverage", "width": "width", "rejection": "rejection"}


def full_tables(summary: pd.DataFrame) -> Iterator[TextTable]:
    for cell in split_cells(summary):
        name, records = ", ".join(column_title(cell)), cell.to_dict("records")
        yield TextTable(
            f"{name}: errors on the test set ({_BRACKETS})",
            ["tau", "method", "n", "failed", *_ERRORS.values()],
            [
                [_horizon(row), row["method"], str(row["n"]), str(row["n_failed"])]
                + [_estimate(row, measure) for measure in _ERRORS]
                for row in records
            ],
            n_labels=2,
        )
        measures = _CONTRAST | (_INTERVAL if cell["coverage"].notna().any() else {})
        yield TextTable(
            f"{name}: average contrast, arm A minus arm B ({_BRACKETS})",
            ["tau", "method", "truth", *measures.values()],
            [
                [_horizon(row), row["method"], _number(row["ate_true"])]
                + [_estimate(row, measure) for measure in measures]
                for row in records
            ],
            n_labels=2,
        )


def closing_tables(summary: pd.DataFrame) -> Iterator[TextTable]:
    """The mean errors, with a line for each method and the horizons across."""
    for cell in split_cells(summary):
        fewest, most = cell["n"].min(), cell["n"].max()
        count = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
        title = f"{', '.join(column_title(cell))}: means, n = {count} ({_BRACKETS})"
        found = {(row["method"], _horizon(row)): row for row in cell.to_dict("records")}
        horizons = list(dict.fromkeys(horizon for _, horizon in found))
        for start in range(0, len(horizons), _HORIZONS_ACROSS):
            shown = horizons[start : start + _HORIZONS_ACROSS]
            rows = []
            for measure in ("rmse", "rmse_delta"):
                for at, method in enumerate(cell["method"].unique()):
                    values = [_estimate(found.get((method, tau)), measure) for tau in shown]
                    rows.append(["" if at else _ERRORS[measure], method, *values])
            yield TextTable(title, ["", "method / tau", *shown], rows, n_labels=2)


def with_mcse(value: float, mcse: float) -> str:
    """Rounded to the second digit of the error, since later digits are noise."""
    if not mcse > 0:
        return f"{_number(value)} ({'-' if math.isnan(mcse) else 0})"
    decimals = min(max(0, 1 - math.floor(math.log10(mcse))), 12)
    return f"{value:.{decimals}f} ({mcse:.{decimals}f})"


def _estimate(row: Mapping[Any, Any] | None, measure: str) -> str:
    if row is None or math.isnan(row[measure]):
        return "-"
    if measure.endswith("_excess") and row["method"] == row[measure.replace("excess", "best")]:
        return "best"
    return with_mcse(row[measure], row[f"{measure}_mcse"])


def _number(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.4g}"


def _horizon(row: Mapping[Any, Any]) -> str:
    quantile, tau = row["tau_quantile"], row["tau"]
    return f"{tau:.12g}" if math.isnan(quantile) else f"{tau:.4g} (q{100 * quantile:.10g})"
