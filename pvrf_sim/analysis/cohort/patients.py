"""The patients of an analysis: the usable rows of a table, with their outcome and covariates."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.arms import check_arms, choose_contrast
from pvrf_sim.analysis.cohort.checks.all_checks import check_table
from pvrf_sim.analysis.cohort.checks.checked_table import CheckedTable
from pvrf_sim.analysis.cohort.checks.identifiers import find_identifiers
from pvrf_sim.analysis.cohort.checks.missing import check_enough, warn_of_incomplete_rows
from pvrf_sim.analysis.cohort.checks.randomisation import warn_of_unlike_arms
from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.analysis.cohort.covariates import choose_covariates, column_roles, read_covariate
from pvrf_sim.analysis.cohort.events import (
    COMPETING_ROLE,
    Status,
    read_status,
    warn_of_events_at_the_end,
)
from pvrf_sim.analysis.cohort.follow_up import FollowUpTimes, read_follow_up
from pvrf_sim.analysis.cohort.labels import Labels, read_labels
from pvrf_sim.analysis.cohort.landmark import (
    arm_at_landmark,
    arm_by_treatment_time,
    ends_by_landmark,
)
from pvrf_sim.analysis.cohort.sampling import (
    BEFORE_LANDMARK,
    MISSING,
    check_clusters,
    read_sampling,
)
from pvrf_sim.analysis.cohort.source import open_source
from pvrf_sim.analysis.cohort.strata import read_strata
from pvrf_sim.analysis.cohort.subgroups import read_subgroups
from pvrf_sim.basics.encoding import levels_by_frequency
from pvrf_sim.basics.errors import InputError
from pvrf_sim.effects.target_population import TargetPopulation
from pvrf_sim.survival.outcome import Outcome
from pvrf_sim.tables.columns import ColumnReader

ALL_PATIENTS = "All patients"


@dataclass(frozen=True)
class Cohort:
    source: str
    X: pd.DataFrame
    """The treatment, then the covariates. The index holds the rows' numbers in the source."""
    ids: np.ndarray | None
    """Each patient's identifier as text; None without ``id``."""
    outcome: Outcome
    """The times and events, with times counted from the landmark."""
    landmark: float
    """The landmark time, counted from the table's time 0; 0 if the analysis has no landmark."""
    table_time: np.ndarray
    """Each patient's follow-up time as the table gives it, not counted from the landmark."""
    sampling: pd.DataFrame
    """The columns ``entry``, ``weight`` and ``cluster``, where given, with the table's values."""
    time_unit: str | None
    has_competing: bool
    """Whether a competing event was declared, even if no analysed patient had one."""
    treatment: str | None
    contrast: tuple[str, str] | None
    strata: pd.Categorical | None
    subgroups: pd.DataFrame
    """Whether each patient is in each subgroup."""
    subgroup_families: dict[str, list[str]]
    """Sets of disjoint subgroups, each under a title, whose contrasts are tested for equality."""
    labels: Labels
    coding: pd.DataFrame
    """Each value of the status column: its ``n``, and whether it is ``event`` or ``competing``."""
    missing: dict[str, int]
    """The number of missing values in each column, in excluded and analysed rows together."""
    excluded: dict[str, list[int]]
    """The numbers of the excluded rows, by the reason for exclusion (a key of ``EXCLUSIONS``)."""
    left_out: dict[str, str]
    """The columns that were left out of the default covariates, each with the reason."""
    declared: frozenset[str]
    """The columns whose order of levels the config gives."""

    @property
    def time(self) -> np.ndarray:
        return self.outcome.time

    @property
    def event(self) -> np.ndarray:
        return self.outcome.event

    @property
    def excluded_rows(self) -> list[int]:
        return sorted(row for rows in self.excluded.values() for row in rows)

    @cached_property
    def y(self) -> np.ndarray:
        return self.outcome.to_array()

    @cached_property
    def inputs(self) -> pd.DataFrame:
        """X for the models, with levels ordered by frequency so that their names do not matter."""
        return self.X.apply(
            lambda column: column if column.name in self.declared else _by_frequency(column)
        )

    @cached_property
    def population(self) -> TargetPopulation:
        return TargetPopulation.of(self.outcome, self.arm_codes)

    def shares(self, rows: Any = slice(None)) -> np.ndarray | None:
        """These rows' weights in the target population, scaled to sum to 1; None if unweighted."""
        weights = self.population.weights[rows]
        return weights / weights.sum() if self.population.is_weighted else None

    @cached_property
    def arms(self) -> dict[str, np.ndarray]:
        """Each arm's patients, as a mask."""
        if self.treatment is None:
            return {ALL_PATIENTS: np.ones(len(self.X), dtype=bool)}
        column = self.X[self.treatment]
        return {level: (column == level).to_numpy() for level in column.cat.categories}

    @cached_property
    def arm_codes(self) -> np.ndarray:
        """Each patient's arm as a number, which does not depend on the arms' names."""
        if self.treatment is None:
            return np.zeros(len(self.X), dtype=int)
        return self.inputs[self.treatment].cat.codes.to_numpy(dtype=int)


def load_cohort(config: AnalysisConfig, frame: pd.DataFrame | None = None) -> Cohort:
    """Reads and checks the table, from ``frame`` or else from the config's file."""
    reader = open_source(config, frame)
    roles = column_roles(reader, config)
    follow_up = read_follow_up(reader, config)
    time = follow_up.time
    status = read_status(reader, config)
    roles = dict.fromkeys(status.competing_columns, COMPETING_ROLE) | roles
    arms = [_read_arm(reader, config, follow_up)] if config.treatment else []
    design = pd.concat([time, status.texts, *arms], axis=1)
    data = check_table(_checked_table(reader, roles, design, follow_up, status, config), config)
    names, left_out = choose_covariates(data, config)
    if not names and not arms:
        raise InputError("There is no covariate and no treatment, so there is nothing to model.")
    if config.treatment_time is not None:
        design[config.treatment] = arm_at_landmark(reader, config, arms[0], follow_up)
    table = pd.concat([design, *(read_covariate(reader, config, name) for name in names)], axis=1)
    table = table[~ends_by_landmark(time, config)]
    needed = table[design.columns] if config.keeps_incomplete else table
    named, excluded = _usable_rows(reader, config, follow_up, status, needed)
    kept = pd.Series(time.index.isin(named.index), time.index)
    X = table.iloc[:, 2:].loc[named.index].apply(_without_unused_levels)
    if config.treatment:
        check_arms(reader, config, X[config.treatment])
    if config.cluster:
        check_clusters(reader, config, named["cluster"], X)
    landmark = config.landmark or 0.0
    entry = (named["entry"] - landmark).clip(lower=0) if config.entry else None
    parts = (entry, named.get("weight"), named.get("cluster"))
    warn_of_events_at_the_end(config, time[kept], status.event[kept])
    grouped_by = () if isinstance(config.subgroups, dict) else config.subgroups
    labels = read_labels(reader, config, [*X.columns, *grouped_by, *config.strata])
    subgroups, families = read_subgroups(reader, config, X.index, labels)
    declared = set(map(reader.table.find, config.levels))
    outcome = Outcome.of(time[kept] - landmark, status.event[kept], status.competing[kept], *parts)
    strata = read_strata(reader, config, roles, X.index)
    if config.randomised and config.treatment:
        stratifiers = {name: read_covariate(reader, config, name) for name in config.strata}
        compared = X.drop(columns=config.treatment).assign(**stratifiers)
        warn_of_unlike_arms(X[config.treatment], compared, outcome)
    return Cohort(
        source=reader.table.name,
        X=X,
        ids=reader.verbatim(config.id)[kept].to_numpy() if config.id else None,
        outcome=outcome,
        landmark=landmark,
        table_time=time[kept].to_numpy(),
        sampling=named,
        time_unit=follow_up.unit,
        has_competing=bool(status.competing_values),
        treatment=config.treatment,
        contrast=choose_contrast(reader, config, X[config.treatment]) if arms else None,
        strata=strata,
        subgroups=subgroups,
        subgroup_families=families,
        labels=labels,
        coding=_coding(status, kept),
        missing={str(name): int(count) for name, count in table.isna().sum().items() if count},
        excluded=excluded,
        left_out=left_out,
        declared=frozenset(name for name in X if reader.table.find(name) in declared),
    )


def _read_arm(reader: ColumnReader, config: AnalysisConfig, follow_up: FollowUpTimes) -> pd.Series:
    assert config.treatment is not None
    find = reader.table.find
    if config.treatment_time and find(config.treatment_time) == find(config.treatment):
        return arm_by_treatment_time(follow_up).rename(config.treatment)
    return read_covariate(reader, config, config.treatment)


def _checked_table(
    reader: ColumnReader,
    roles: dict[str, str],
    design: pd.DataFrame,
    follow_up: FollowUpTimes,
    status: Status,
    config: AnalysisConfig,
) -> CheckedTable:
    """The rows for the checks: those with a time, a status and an arm in ``design``."""
    known = design.notna().all(axis=1)
    if not known.any():
        check_enough(reader.table.name, 0, design.isna().sum(), config)
    return CheckedTable(
        reader,
        roles,
        identifiers=find_identifiers(reader, roles),
        time_unit=follow_up.unit,
        rows=np.flatnonzero(known),
        time=design[config.time][known].to_numpy(),
        event=status.event[known].to_numpy(),
        censored=~(status.event | status.competing)[known].to_numpy(),
        status=pd.factorize(status.texts[known])[0],
        arm=pd.factorize(design[config.treatment][known])[0] if config.treatment else None,
        entry=None if follow_up.entry is None else follow_up.entry[known].to_numpy(),
        cluster=reader.cells(config.cluster).codes[known] if config.cluster else None,
    )


def _usable_rows(
    reader: ColumnReader,
    config: AnalysisConfig,
    follow_up: FollowUpTimes,
    status: Status,
    needed: pd.DataFrame,
) -> tuple[pd.DataFrame, dict[str, list[int]]]:
    """Returns the entry, weight and cluster of the rows to analyse, and the excluded rows by
    reason.

    ``needed`` has the rows followed beyond any landmark, and the columns that must not be missing.
    """
    incomplete, n_missing = needed.isna().any(axis=1), needed.isna().sum()
    check_enough(reader.table.name, (~incomplete).sum(), n_missing, config)
    outcome = status.event.map({True: "event", False: "censored"}).where(status.texts.notna())
    groups = {"arm": needed[config.treatment]} if config.treatment else {}
    groups["outcome"] = outcome.mask(status.competing, "competing event")[needed.index]
    warn_of_incomplete_rows(incomplete, n_missing, groups, config)
    all_rows = follow_up.time.index
    sampling = read_sampling(
        reader, config, follow_up, ~incomplete.reindex(all_rows, fill_value=True)
    )
    usable = sampling.columns.drop(index=list(chain(*sampling.unused.values())))
    check_enough(reader.table.name, len(usable), n_missing, config)
    excluded = {
        BEFORE_LANDMARK: all_rows.difference(needed.index).tolist(),
        MISSING: needed.index[incomplete].tolist(),
        **sampling.unused,
    }
    return usable, {reason: rows for reason, rows in excluded.items() if rows}


def _coding(status: Status, kept: pd.Series) -> pd.DataFrame:
    coding = status.texts[kept].value_counts().sort_index().to_frame("n")
    return coding.assign(
        event=coding.index.isin(status.event_values),
        competing=coding.index.isin(status.competing_values),
    )


def _without_unused_levels(column: pd.Series) -> pd.Series:
    return column.cat.remove_unused_categories() if column.dtype == "category" else column


def _by_frequency(column: pd.Series) -> pd.Series:
    """A category with its levels in descending frequency, and ties in order of appearance."""
    if column.dtype != "category" or column.cat.ordered:
        return column
    codes, levels = pd.factorize(column.dropna())
    return column.cat.reorder_categories(list(levels[levels_by_frequency(codes)]))
