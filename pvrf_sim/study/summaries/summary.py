"""The performance measures of stored studies, in the form that tables and figures read."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from pvrf_sim.study.performance.measures import Measure
from pvrf_sim.study.performance.monte_carlo import GroupedFits
from pvrf_sim.study.scenario.method_spec import MethodSpec
from pvrf_sim.study.store.manifest import StoredCell
from pvrf_sim.study.summaries.dimensions import Dimension

METRIC = "metric:"
"""The prefix of a user's metric's internal name, which keeps it apart from built-in measures."""

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True, slots=True, eq=False)
class SummaryRow:
    """One method's measures in one design at one horizon, in the direction of ``report_as``."""

    levels: dict[str, Any]
    """The row's level of each dimension, by name: factors, setting, horizon and method."""
    values: dict[str, Any]
    """The summary's columns other than the factors, by their internal names."""
    cell: StoredCell
    method: MethodSpec
    estimand_words: str
    """The method's estimand and its direction in words; empty for a test without an estimate."""
    fits: GroupedFits
    positions: np.ndarray
    """The indices of this row's replications in the arrays of ``fits``."""

    def __getitem__(self, name: str) -> Any:
        return self.values.get(name, math.nan)

    def has(self, name: str) -> bool:
        value = self[name]
        return value is not None and value == value

    def estimate(self, name: str) -> tuple[float, float]:
        """A measure's value and its Monte Carlo standard error."""
        return self[name], self[f"{name}_mcse"]

    def replications(self, column: str) -> np.ndarray:
        """A result column's value in each replication, with NaN where the fit gave none."""
        return self.fits[column][self.positions]

    def unit(self, measure: Measure) -> Hashable:
        """A key that is equal for two rows if their values of the measure are on one scale."""
        if not measure.has_unit:
            return None
        # A horizon given as a quantile depends on the setting's censoring, and so does the scale.
        setting = self.levels["setting"] if self.has("tau_quantile") else None
        return self["scenario"], setting, self["estimand"] if measure.is_of_estimand else None

    def levels_in(self, dimensions: Iterable[Dimension]) -> tuple[Any, ...]:
        return tuple(self.levels.get(each.name) for each in dimensions)

    @property
    def case(self) -> tuple[int, Any]:
        """A key for the row's design and horizon, within which all methods saw the same data."""
        return id(self.cell), self.levels["tau"]


Rows = Sequence[SummaryRow]


@dataclass(frozen=True)
class Summary:
    """Rows of performance measures, with the names and labels needed to display them."""

    rows: Rows
    dimensions: Mapping[str, Dimension]
    """The scenario, the factors, the setting, the horizon, the method and the estimand."""
    factors: Sequence[Dimension]
    """The dimensions that come from the config's ``factors`` and ``vary``."""
    measures: Mapping[str, Measure]
    """The measures, counts and descriptions, by their names in the CSV."""
    columns: Mapping[str, str]
    """Maps the name of each CSV column after the factors to its internal name."""
    labels: Mapping[str, str]
    """The config's ``labels``: the words shown for factors and methods."""
    report_as: str

    def only(self, rows: Iterable[SummaryRow]) -> Self:
        return replace(self, rows=list(rows))

    def split(self, key: Callable[[SummaryRow], Hashable]) -> list[Self]:
        return [self.only(rows) for rows in grouped(self.rows, key).values()]

    def having(self, *names: str) -> Self:
        """The rows that have a value for any of these columns."""
        return self.only(row for row in self.rows if any(map(row.has, names)))

    def with_results(self, measures: Iterable[Measure]) -> Self:
        """The rows that have any of these measures, and those in which no fit gave a result.

        The latter are kept so that a table shows the gap, and a figure's notes count the failures.
        """
        names = [measure.name for measure in measures]
        return self.only(row for row in self.rows if row["n"] == 0 or any(map(row.has, names)))

    def studies(self) -> list[Self]:
        return self.split(lambda row: row["scenario"])

    def cells(self) -> list[Self]:
        """The rows of each design: one setting at one combination of the factors."""
        return self.split(lambda row: id(row.cell))

    @property
    def metrics(self) -> list[Measure]:
        return [each for each in self.measures.values() if each.name.startswith(METRIC)]

    @property
    def is_about_predictions(self) -> bool:
        """Whether prediction errors are the main result: some method predicts, and has no test."""
        return any(row.has("rmse") and not row.has("power") for row in self.rows)

    def method_label(self, row: SummaryRow) -> str:
        """The display name of a row's method, for figures and sentences."""
        return self.dimensions["method"].levels[row["method"]]

    def csv_name(self, measure: Measure) -> str:
        """The name of a measure in the CSV and in ``--measure``."""
        return next(name for name, internal in self.columns.items() if internal == measure.name)

    def frame(self) -> pd.DataFrame:
        """The data frame that the CSV holds."""
        rows = self.rows
        # The object dtype keeps a factor's level 250 from becoming 250.0 when another study lacks
        # that factor.
        factors = {
            each.name: pd.Series([row.levels.get(each.name, math.nan) for row in rows], dtype="O")
            for each in self.factors
        }
        factors = {k: v if v.isna().any() else v.infer_objects() for k, v in factors.items()}
        rest = {shown: [row[name] for row in rows] for shown, name in self.columns.items()}
        return pd.DataFrame({"scenario": [row["scenario"] for row in rows], **factors, **rest})


def grouped(rows: Rows, key: Callable[[SummaryRow], Key]) -> dict[Key, list[SummaryRow]]:
    """The rows by their key, in order of first appearance."""
    groups: dict[Key, list[SummaryRow]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def by_method(rows: Rows) -> dict[str, list[SummaryRow]]:
    return grouped(rows, lambda row: row["method"])


def any_has(rows: Rows, name: str) -> bool:
    return any(row.has(name) for row in rows)
