"""Subgroups that a config defines: who is in them, and their estimated RMST."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.conditions import Condition, is_within_bounds
from pvrf_sim.analysis.cohort.config import MAX_SUBGROUPS, AnalysisConfig, Rule
from pvrf_sim.analysis.cohort.covariates import read_covariate
from pvrf_sim.analysis.cohort.description import STATISTICS, describe
from pvrf_sim.analysis.cohort.labels import Labels
from pvrf_sim.basics.errors import InputError, Severity, WarningKind, suggestion
from pvrf_sim.tables.categories import find_level
from pvrf_sim.tables.columns import ColumnReader
from pvrf_sim.tables.numbers import number_text, parse_number

EMPTY_SUBGROUP = WarningKind("empty_subgroup", Severity.NOTICE)

_MOST_CODES = 6


class Subgroups(NamedTuple):
    members: pd.DataFrame
    """A boolean column for each subgroup. A missing value never meets a subgroup's condition."""
    families: dict[str, list[str]]


def read_subgroups(
    reader: ColumnReader, config: AnalysisConfig, rows: pd.Index, labels: Labels
) -> Subgroups:
    """The subgroups among the patients in ``rows``."""
    if isinstance(config.subgroups, dict):
        members = _by_rules(reader, config, config.subgroups).loc[rows]
        filled = list(members.columns[members.any()])
        disjoint = len(filled) > 1 and members.sum(axis=1).max() == 1
        return Subgroups(members, {"Subgroups": filled} if disjoint else {})
    groups: dict[str, pd.Series] = {}
    families = {}
    for name in config.subgroups:
        title = labels.column(name)
        levels = _levels(reader, config, name, rows)
        families[title] = [f"{title}: {labels.level(name, level)}" for level in levels]
        groups |= dict(zip(families[title], levels.values(), strict=True))
    if len(groups) > MAX_SUBGROUPS:
        raise InputError(
            f"--subgroups: {len(groups)} groups are past the limit of {MAX_SUBGROUPS}."
        )
    return Subgroups(pd.DataFrame(groups, index=rows), families)


def _levels(
    reader: ColumnReader, config: AnalysisConfig, name: str, rows: pd.Index
) -> dict[str, pd.Series]:
    """The patients in each level of a column. A continuous column is split at its median."""
    roles = (config.time, config.event, config.treatment)
    if reader.table.find(name) in [reader.table.find(role) for role in roles if role]:
        raise InputError(f"--subgroups: '{name}' is the time, the event or the treatment.")
    values = read_covariate(reader, config, name).loc[rows]
    present = values.dropna().drop_duplicates().sort_values()
    if len(present) < 2:
        raise InputError(f"--subgroups: '{name}' has fewer than two values among the patients.")
    if values.dtype == "category":
        return {level: values == level for level in present}
    if len(present) <= _MOST_CODES:
        return {number_text(code): values == code for code in present}
    cut = min(values.quantile(0.5, interpolation="lower"), present.iloc[-2])
    return {f"up to {number_text(cut)}": values <= cut, f"above {number_text(cut)}": values > cut}


def _by_rules(
    reader: ColumnReader, config: AnalysisConfig, rules: Mapping[str, Rule]
) -> pd.DataFrame:
    members = pd.DataFrame(index=reader.table.cells.index)
    for subgroup, alternatives in rules.items():
        try:
            met = [
                np.all([_meets(reader, config, *pair) for pair in conditions.items()], axis=0)
                for conditions in alternatives
            ]
        except InputError as error:
            raise InputError(f"subgroups.{subgroup}: {error}") from None
        members[subgroup] = np.any(met, axis=0)
    return members


def _meets(
    reader: ColumnReader, config: AnalysisConfig, name: str, condition: Condition
) -> pd.Series:
    values = read_covariate(reader, config, name)
    if condition.bounds and values.dtype == "category":
        problem = f"{min(condition.bounds)} needs numbers. List the levels to include."
        raise reader.error(name, problem)
    included, excluded = (
        values.isin([_value(reader, values, wanted) for wanted in levels])
        for levels in (condition.one_of, condition.none_of)
    )
    met = is_within_bounds(reader, name, condition) if condition.bounds else values.notna()
    return met & ~excluded & (included if condition.one_of else True)


def _value(reader: ColumnReader, values: pd.Series, wanted: str) -> str | float:
    name = str(values.name)
    if values.dtype != "category":
        if (number := parse_number(wanted, ".")) is None:
            raise reader.error(name, f"it holds numbers, and '{wanted}' is none.")
        return number
    levels = list(values.cat.categories)
    if (level := find_level(reader, name, wanted, levels)) is None:
        raise reader.error(name, f"it has no level '{wanted}'. {suggestion(wanted, levels)}")
    return level


def subgroup_table(
    members: pd.DataFrame, predicted: Mapping[str, np.ndarray], weights: np.ndarray
) -> pd.DataFrame:
    """The mean, spread and quartiles of each method's predicted RMSTs in each subgroup."""
    for subgroup in members.columns[~members.any()]:
        EMPTY_SUBGROUP.warn(f"the subgroup '{subgroup}' has no patients.", subgroup)
    rows = [
        {"method": method, "subgroup": subgroup, "n": mask.sum()}
        | describe(rmst[mask], weights[mask])
        for method, rmst in predicted.items()
        for subgroup, mask in members.loc[:, members.any()].items()
    ]
    return pd.DataFrame(rows, columns=["method", "subgroup", "n", *STATISTICS])
