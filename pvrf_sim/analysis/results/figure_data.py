"""The small tables behind the paper's panels, from which they can be drawn again."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import pandas as pd

from pvrf_sim.analysis.results.result import TrialAnalysis

_TABLES = ("folds", "importance", "subgroups")
_DIGITS = 6


@dataclass(frozen=True)
class FigureData:
    tau: float
    unit: str | None
    contrast: str | None
    labels: dict[str, str]
    folds: pd.DataFrame
    """method, fold, wrss, contrast"""
    importance: pd.DataFrame
    """method, fold, covariate, ratio"""
    subgroups: pd.DataFrame
    """method, subgroup, n, mean, sd, min, q1, median, q3, max"""
    shapley: dict[str, pd.DataFrame]
    """By method: a row for each explained patient, and a column a covariate."""
    patients: pd.DataFrame
    """Those patients' covariates, with a level as its position in ``levels``, or -1 if blank."""
    levels: dict[str, list[str]]
    time_lost: bool = False
    """Whether contrasts and subgroups are of the time lost, and Shapley values of its fall."""

    @classmethod
    def of(cls, analysis: TrialAnalysis) -> Self:
        """The analysis must have a method that did not fail."""
        X, methods = analysis.cohort.X, analysis.methods
        shown, time_lost = analysis.shown, analysis.cohort.has_competing
        shapley = {name: it.shapley.values for name, it in methods.items() if it.shapley}
        patients = X.loc[next(iter(shapley.values())).index if shapley else []]
        categories = {name: column.cat for name, column in X.items() if column.dtype == "category"}
        folds = {name: each.validation.folds for name, each in methods.items()}
        ratios = {name: each.validation.importance.stack() for name, each in methods.items()}
        return cls(
            tau=analysis.config.tau,
            unit=analysis.config.time_unit,
            contrast=shown["contrast"],
            labels={name: analysis.cohort.labels.column(name) for name in X.columns},
            folds=pd.concat(folds, names=["method", "fold"]).reset_index(),
            importance=pd.concat(ratios, names=["method", "fold", "covariate"]).reset_index(
                name="ratio"
            ),
            subgroups=pd.DataFrame(
                [
                    {"method": name, "subgroup": subgroup, **spread}
                    for name, method in shown["methods"].items()
                    for subgroup, spread in method["subgroups"].items()
                ],
                columns=analysis.subgroups.columns,
            ),
            shapley=shapley,
            patients=pd.DataFrame(
                {
                    name: column.cat.codes if name in categories else column
                    for name, column in patients.items()
                }
            ),
            levels={
                name: [analysis.cohort.labels.level(name, level) for level in column.categories]
                for name, column in categories.items()
            },
            time_lost=time_lost,
        )

    def save(self, path: Path) -> None:
        stored = vars(self) | {name: _columns(getattr(self, name)) for name in _TABLES}
        stored["patients"] = _columns(self.patients)
        stored["shapley"] = {name: _columns(table) for name, table in self.shapley.items()}
        path.write_text(json.dumps(stored, separators=(",", ":"), allow_nan=False), "utf-8")

    @classmethod
    def load(cls, path: Path) -> Self:
        stored = json.loads(path.read_text("utf-8"))
        stored |= {name: pd.DataFrame(stored[name]) for name in (*_TABLES, "patients")}
        stored["shapley"] = {name: pd.DataFrame(table) for name, table in stored["shapley"].items()}
        return cls(**stored)


def _columns(table: pd.DataFrame) -> dict[str, list[object]]:
    return {str(name): [_short(cell) for cell in column] for name, column in table.items()}


def _short(cell: object) -> object:
    if not isinstance(cell, float):
        return cell
    return None if pd.isna(cell) else float(f"{cell:.{_DIGITS}g}")
