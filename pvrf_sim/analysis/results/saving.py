"""Writes the tables of an analysis."""

import json
from pathlib import Path

from pvrf_sim.analysis.results.main_table import main_table
from pvrf_sim.analysis.results.result import TrialAnalysis
from pvrf_sim.tables.spreadsheet_safe import csv_text

TABLE_FILES = ("summary.json", "predictions.csv", "shapley.csv", "main_table.csv")


def save_tables(analysis: TrialAnalysis, folder: Path) -> None:
    summary, predictions, shapley, table = (folder / name for name in TABLE_FILES)
    text = json.dumps(analysis.summary, indent=2, ensure_ascii=False, allow_nan=False)
    summary.write_text(text + "\n", encoding="utf-8")
    predictions.write_bytes(csv_text(analysis.predictions).encode())
    shapley.write_bytes(csv_text(analysis.shapley).encode())
    table.write_bytes(csv_text(main_table(analysis.shown).frame()).encode())
