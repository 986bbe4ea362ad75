"""The data of the models' figures, which are saved so that the figures can be drawn again."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import pandas as pd

from pvrf_sim.analysis.results.result import TrialAnalysis
from pvrf_sim.basics.file_replacement import replace_file

_TABLES = ("folds", "importance", "subgroups")
_DIGITS = 6


@dataclass(frozen=True)
class FigureData:
    tau: float
    unit: str | None
    contrast: str | None
    labels: dict[str, str]
    folds: pd.DataFrame
    """The cross-validation, in the columns method, fold, wrss and contrast."""
    importance: pd.DataFrame
    """The permutation importance, in the columns method, fold, covariate and ratio."""
    subgroups: pd.DataFrame
    """For each method and subgroup, the n, mean, sd, quartiles and extremes of the predictions."""
    shapley: dict[str, pd.DataFrame]
    """Each method's Shapley values, with a row for each explained patient."""
    patients: pd.DataFrame
    """The explained patients' covariates. A level is its position in ``levels``; -1 is missing."""
    levels: dict[str, list[str]]
    time_lost: bool = False
    """Whether there are competing events, so that the figures are of the time lost."""

    @classmethod
    def of(cls, analysis: TrialAnalysis) -> Self:
        """Collects the figures' data from an analysis in which at least one method succeeded."""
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
        replace_file(path, json.dumps(stored, separators=(",", ":"), allow_nan=False))

    @classmethod
    def load(cls, path: Path) -> Self:
        stored = json.loads(path.read_text("utf-8"))
        stored |= {name: pd.DataFrame(stored[name]) for name in (*_TABLES, "patients")}
        stored["shapley"] = {name: pd.DataFrame(table) for name, table in stored["shapley"].items()}
        return cls(**stored)


def _columns(table: pd.DataFrame) -> dict[str, list[object]]:
    return {str(name): [_rounded(cell) for cell in column] for name, column in table.items()}


def _rounded(cell: object) -> object:
    if not isinstance(cell, float):
        return cell
    return None if pd.isna(cell) else float(f"{cell:.{_DIGITS}g}")
