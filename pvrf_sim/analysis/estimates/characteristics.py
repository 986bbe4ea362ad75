"""The table of patient characteristics, by arm and for all.

Counts are of patients. Shares and statistics allow for sampling weights.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.description import describe
from pvrf_sim.analysis.cohort.labels import Labels
from pvrf_sim.analysis.cohort.patients import Cohort
from pvrf_sim.tables.numbers import number_text

_MOST_LEVELS = 12


class Characteristic(NamedTuple):
    name: str
    counted: bool
    """Whether the table shows counts of levels, as for a categorical or binary covariate."""
    table: pd.DataFrame
    """A column per arm and an overall one. Rows are levels if ``counted``, else statistics."""
    shares: pd.DataFrame
    """The share of each level, then of missing values, with the same columns as ``table``."""
    missing: list[int]


def characteristics(cohort: Cohort) -> list[Characteristic]:
    groups = list(cohort.arms.values())
    if cohort.treatment is not None:
        groups.append(np.ones(len(cohort.X), dtype=bool))
    return [
        _describe(str(name), column, cohort.labels, groups, cohort.outcome.relative_weights)
        for name, column in cohort.X.items()
        if name != cohort.treatment
    ]


def _describe(
    name: str, column: pd.Series, labels: Labels, groups: list[np.ndarray], weights: np.ndarray
) -> Characteristic:
    counted = column.dtype == "category" or column.nunique() <= 2
    codes, levels = _levels(column) if counted else (column.isna().to_numpy(int), ["known"])
    size = len(levels) + 1
    counts = pd.DataFrame([np.bincount(codes[rows], minlength=size) for rows in groups]).T
    sums = pd.DataFrame([np.bincount(codes[rows], weights[rows], size) for rows in groups]).T
    if counted:
        table = counts[:-1].set_axis([labels.level(name, level) for level in levels])
    else:
        values = column.to_numpy(float)
        table = pd.DataFrame([describe(values[rows], weights[rows]) for rows in groups]).T
    return Characteristic(name, counted, table, sums / sums.sum(), counts.iloc[-1].tolist())


def _levels(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's level code, and the levels to show. Missing values get the last code."""
    if column.dtype != "category":
        column = column.astype("category").cat.rename_categories(number_text)
    levels, counts = list(column.cat.categories), column.value_counts(sort=False)
    if len(levels) > _MOST_LEVELS:
        common = set(counts.nlargest(_MOST_LEVELS - 1).index)
        rest = f"{len(levels) - len(common)} other levels"
        levels = [*(level for level in levels if level in common), rest]
        column = column.astype(object).where(column.isin(common) | column.isna(), rest)
    return pd.Index(levels).get_indexer(column.astype(object)) % (len(levels) + 1), levels
