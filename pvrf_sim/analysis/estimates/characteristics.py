"""The table of patient characteristics, by arm and for all."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.patients import Cohort
from pvrf_sim.tables.numbers import number_text

_MOST_LEVELS = 12


class Characteristic(NamedTuple):
    name: str
    counted: bool
    table: pd.DataFrame
    """A column for each arm, then one for all. Rows are levels if ``counted``, else statistics."""
    missing: list[int]
    """The blanks, for each of the table's columns."""


def characteristics(cohort: Cohort) -> list[Characteristic]:
    groups = list(cohort.arms.values())
    if cohort.treatment is not None:
        groups.append(np.ones(len(cohort.X), dtype=bool))
    return [
        _describe(str(name), column, groups)
        for name, column in cohort.X.items()
        if name != cohort.treatment
    ]


def _describe(name: str, column: pd.Series, groups: list[np.ndarray]) -> Characteristic:
    missing = [int(column[mask].isna().sum()) for mask in groups]
    if column.dtype != "category" and column.nunique() > 2:
        statistics = [column[mask].agg(["mean", "std", "median", "min", "max"]) for mask in groups]
        return Characteristic(
            name, False, pd.concat(statistics, axis=1, ignore_index=True), missing
        )
    if column.dtype != "category":
        column = column.astype("category").cat.rename_categories(number_text)
    counts = pd.concat(
        [column[mask].value_counts(sort=False) for mask in groups], axis=1, ignore_index=True
    )
    counts.index = counts.index.astype(str)
    if len(counts) > _MOST_LEVELS:
        common = counts.index.isin(counts.iloc[:, -1].nlargest(_MOST_LEVELS - 1).index)
        rest = counts[~common].sum().to_frame(f"{(~common).sum()} other levels").T
        counts = pd.concat([counts[common], rest])
    return Characteristic(name, True, counts, missing)
