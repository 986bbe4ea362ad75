"""The patients of an analysis: the complete rows of a table, with their outcome and covariates."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.analysis.cohort.covariates import (
    choose_covariates,
    point_out_repeated_patients,
    read_covariate,
)
from pvrf_sim.analysis.cohort.events import read_events
from pvrf_sim.analysis.cohort.subgroups import read_subgroups
from pvrf_sim.errors import DataWarning, InputError, listing, suggestion
from pvrf_sim.survival.outcome import survival_outcome
from pvrf_sim.tables.categories import find_level
from pvrf_sim.tables.columns import ColumnReader
from pvrf_sim.tables.files import read_table
from pvrf_sim.tables.table import ReadOptions, Table

MIN_PATIENTS = 20
MAX_ARMS = 8
ALL_PATIENTS = "All patients"


@dataclass(frozen=True)
class Cohort:
    source: str
    X: pd.DataFrame
    """The treatment, then the covariates. The index holds the rows' numbers in the source."""
    time: np.ndarray
    event: np.ndarray
    competing: np.ndarray | None
    """Where another kind of event ended follow-up; None without ``competing_value``."""
    treatment: str | None
    contrast: tuple[str, str] | None
    subgroups: pd.DataFrame
    """Whether each patient is in each subgroup."""
    subgroup_families: dict[str, list[str]]
    """Under a title, subgroups that share no patient, so that their difference can be tested."""
    labels: dict[str, str]
    coding: pd.DataFrame
    """Each value of the status column: whether it is an ``event`` or ``competing``, and its ``n``."""
    missing: dict[str, int]
    excluded_rows: list[int]
    left_out: dict[str, str]

    @cached_property
    def y(self) -> np.ndarray:
        return survival_outcome(self.time, self.event)

    @cached_property
    def arms(self) -> dict[str, np.ndarray]:
        """Each arm's patients, as a mask."""
        if self.treatment is None:
            return {ALL_PATIENTS: np.ones(len(self.X), dtype=bool)}
        column = self.X[self.treatment]
        return {level: (column == level).to_numpy() for level in column.cat.categories}


def load_cohort(config: AnalysisConfig, frame: pd.DataFrame | None = None) -> Cohort:
    reader = ColumnReader(_table(config, frame), config.missing, config.decimal)
    names, left_out = choose_covariates(reader, config)
    time = _read_time(reader, config.time)
    status, event_values, competing_values = read_events(reader, config)
    X = _read_covariates(reader, config, names)
    absent = pd.concat([time, status, X], axis=1).isna()
    missing = {str(name): int(count) for name, count in absent.sum().items() if count}
    needed = [config.time, config.event, *([config.treatment] if config.treatment else [])]
    complete = ~(absent[needed] if config.incomplete == "keep" else absent).any(axis=1)
    _check_enough(reader.table.name, complete, missing)
    X = X[complete].apply(_without_unused_levels)
    coding = status[complete].value_counts().sort_index().to_frame("n")
    point_out_repeated_patients(reader)
    labels = {reader.table.find(name): label for name, label in config.labels.items()}
    subgroups, families = read_subgroups(reader, config, X.index)
    return Cohort(
        source=reader.table.name,
        X=X,
        time=time[complete].to_numpy(),
        event=status[complete].isin(event_values).to_numpy(),
        competing=status[complete].isin(competing_values).to_numpy() if competing_values else None,
        treatment=config.treatment,
        contrast=_contrast(reader, config, X),
        subgroups=subgroups,
        subgroup_families=families,
        labels={name: labels.get(reader.table.find(name), name) for name in absent.columns},
        coding=coding.assign(
            event=coding.index.isin(event_values), competing=coding.index.isin(competing_values)
        ),
        missing=missing,
        excluded_rows=complete.index[~complete].tolist(),
        left_out=left_out,
    )


def _table(config: AnalysisConfig, frame: pd.DataFrame | None) -> Table:
    if frame is not None:
        return Table.numbered("the data frame", frame)
    if config.data is None:
        raise InputError("The config names no `data`. Add that key, or give --data FILE.")
    options = ReadOptions((config.time, config.event), config.encoding, config.sheet)
    return read_table(config.data, options)


def _read_time(reader: ColumnReader, name: str) -> pd.Series:
    if reader.holds_dates(name):
        raise reader.error(name, "it holds dates. Give the time since each patient's entry.")
    time = reader.numbers(name)
    if len(negative := time[time < 0]):
        raise reader.error(name, f"the time {negative.iloc[0]:g} is negative.", negative.index[0])
    return time


def _read_covariates(
    reader: ColumnReader, config: AnalysisConfig, names: list[str]
) -> pd.DataFrame:
    for name in config.levels:
        reader.table.find(name)
    columns = [read_covariate(reader, config, name) for name in names]
    if config.treatment is not None:
        columns.insert(0, read_covariate(reader, config, config.treatment, as_category=True))
    if not columns:
        raise InputError("There is no covariate and no treatment, so there is nothing to model.")
    return pd.concat(columns, axis=1)


def _without_unused_levels(column: pd.Series) -> pd.Series:
    return column.cat.remove_unused_categories() if column.dtype == "category" else column


def _check_enough(source: str, complete: pd.Series, missing: dict[str, int]) -> None:
    worst = sorted(missing, key=lambda name: -missing[name])
    counts = f"Missing values: {listing(f'{name} {missing[name]}' for name in worst)}."
    if complete.sum() < MIN_PATIENTS:
        remedy = f" {counts} Name the columns to use with --covariates." if missing else ""
        raise InputError(
            f"{source} has {complete.sum()} complete rows, and an analysis needs at least "
            f"{MIN_PATIENTS}.{remedy}"
        )
    if complete.mean() < 0.9:
        warnings.warn(
            f"{(~complete).sum()} of {len(complete)} rows are incomplete and were left out, "
            f"which can bias every result. {counts}",
            DataWarning,
            stacklevel=2,
        )


def _contrast(
    reader: ColumnReader, config: AnalysisConfig, X: pd.DataFrame
) -> tuple[str, str] | None:
    if config.treatment is None:
        return None
    arms = list(X[config.treatment].cat.categories)
    if not 2 <= len(arms) <= MAX_ARMS:
        raise reader.error(
            config.treatment,
            f"a treatment has 2 to {MAX_ARMS} levels, but the complete rows have {len(arms)}: "
            f"{listing(arms)}.",
        )
    levels = []
    for wanted in config.contrast or arms[:2]:
        if (level := find_level(reader, config.treatment, wanted, arms)) is None:
            problem = f"the contrast names '{wanted}', which is no arm. {suggestion(wanted, arms)}"
            raise reader.error(config.treatment, problem)
        levels.append(level)
    if levels[0] == levels[1]:
        raise reader.error(config.treatment, f"the contrast names the arm '{levels[0]}' twice.")
    return levels[0], levels[1]
