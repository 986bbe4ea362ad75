"""Writes the tables of an analysis."""

import json
from pathlib import Path

import pandas as pd

from pvrf_sim.analysis.results.result import TrialAnalysis
from pvrf_sim.tables.numbers import parse_number

TABLE_FILES = ("summary.json", "predictions.csv", "shapley.csv")


def save_tables(analysis: TrialAnalysis, folder: Path) -> None:
    summary, predictions, shapley = (folder / name for name in TABLE_FILES)
    text = json.dumps(analysis.summary, indent=2, ensure_ascii=False, allow_nan=False)
    summary.write_text(text + "\n", encoding="utf-8")
    _save_csv(analysis.predictions, predictions)
    _save_csv(analysis.shapley, shapley)


def _save_csv(table: pd.DataFrame, path: Path) -> None:
    texts = {name: table[name].map(_inert) for name in table.select_dtypes(exclude="number")}
    table.assign(**texts).rename(columns=_inert).to_csv(path, index=False, lineterminator="\n")


def _inert(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running a user's text as a formula."""
    is_formula = text.startswith(("=", "+", "-", "@")) and parse_number(text, ".") is None
    return f"'{text}" if is_formula else text
