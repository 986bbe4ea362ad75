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
from pvrf_sim.analysis.cohort.checks.missing import check_enough, point_out_losses
from pvrf_sim.analysis.cohort.checks.randomisation import warn_of_unlike_arms
from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.analysis.cohort.covariates import choose_covariates, column_roles, read_covariate
from pvrf_sim.analysis.cohort.events import (
    COMPETING_ROLE,
    Status,
    point_out_events_at_the_end,
    read_status,
)
from pvrf_sim.analysis.cohort.follow_up import FollowUp, read_follow_up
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
    """Its times count from the landmark."""
    landmark: float
    """0 where the analysis has none."""
    table_time: np.ndarray
    """Each patient's follow-up time on the table's clock."""
    sampling: pd.DataFrame
    """Those of ``entry``, ``weight`` and ``cluster`` that are named, as the table has them."""
    time_unit: str | None
    has_competing: bool
    """Whether a ``competing_value`` is named, even if no patient who is left has it."""
    treatment: str | None
    contrast: tuple[str, str] | None
    strata: pd.Categorical | None
    subgroups: pd.DataFrame
    """Whether each patient is in each subgroup."""
    subgroup_families: dict[str, list[str]]
    """Under a title, subgroups that share no patient, so that their difference can be tested."""
    labels: Labels
    coding: pd.DataFrame
    """Each value of the status column: its ``n``, and whether it is ``event`` or ``competing``."""
    missing: dict[str, int]
    """The blanks of each column, in the rows that were left out and in those that were kept."""
    excluded: dict[str, list[int]]
    """The rows that were left out, under a key of ``EXCLUSIONS``."""
    left_out: dict[str, str]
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
        """X as the models get it. Its levels are in an order that does not follow their names."""
        return self.X.apply(
            lambda column: column if column.name in self.declared else _by_frequency(column)
        )

    @cached_property
    def population(self) -> TargetPopulation:
        return TargetPopulation.of(self.outcome, self.arm_codes)

    def shares(self, rows: Any = slice(None)) -> np.ndarray | None:
        """These rows' shares of the population that they stand for; None where all are equal."""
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
    early = ends_by_landmark(time, config)
    table = table[~early]
    needed = table[design.columns] if config.keeps_incomplete else table
    complete = _complete_rows(reader, needed, status, config)
    sampling = read_sampling(
        reader, config, follow_up, complete.reindex(early.index, fill_value=False)
    )
    excluded = {
        BEFORE_LANDMARK: early.index[early].tolist(),
        MISSING: complete.index[~complete].tolist(),
        **sampling.unused,
    }
    kept = pd.Series(~early.index.isin(list(chain(*excluded.values()))), early.index)
    check_enough(reader.table.name, kept.sum(), needed.isna().sum(), config)
    X = table.iloc[:, 2:][kept[~early]].apply(_without_unused_levels)
    if config.treatment:
        check_arms(reader, config, X[config.treatment])
    named = sampling.columns.loc[X.index]
    if config.cluster:
        check_clusters(reader, config, named["cluster"], X)
    landmark = config.landmark or 0.0
    entry = (named["entry"] - landmark).clip(lower=0) if config.entry else None
    parts = (entry, named.get("weight"), named.get("cluster"))
    point_out_events_at_the_end(config, time[kept], status.event[kept])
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
        excluded={reason: rows for reason, rows in excluded.items() if rows},
        left_out=left_out,
        declared=frozenset(name for name in X if reader.table.find(name) in declared),
    )


def _read_arm(reader: ColumnReader, config: AnalysisConfig, follow_up: FollowUp) -> pd.Series:
    assert config.treatment is not None
    if config.treatment_time and reader.table.find(config.treatment_time) == reader.table.find(
        config.treatment
    ):
        return arm_by_treatment_time(follow_up).rename(config.treatment)
    return read_covariate(reader, config, config.treatment)


def _checked_table(
    reader: ColumnReader,
    roles: dict[str, str],
    design: pd.DataFrame,
    follow_up: FollowUp,
    status: Status,
    config: AnalysisConfig,
) -> CheckedTable:
    """``design`` holds the time, the status and any treatment."""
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


def _complete_rows(
    reader: ColumnReader, needed: pd.DataFrame, status: Status, config: AnalysisConfig
) -> pd.Series:
    blank = needed.isna()
    lost = blank.any(axis=1)
    check_enough(reader.table.name, (~lost).sum(), blank.sum(), config)
    outcome = status.event.map({True: "event", False: "censored"}).where(status.texts.notna())
    groups = {"arm": needed[config.treatment]} if config.treatment else {}
    groups["outcome"] = outcome.mask(status.competing, "competing event")[needed.index]
    point_out_losses(lost, blank.sum(), groups, config)
    return ~lost


def _coding(status: Status, kept: pd.Series) -> pd.DataFrame:
    coding = status.texts[kept].value_counts().sort_index().to_frame("n")
    return coding.assign(
        event=coding.index.isin(status.event_values),
        competing=coding.index.isin(status.competing_values),
    )


def _without_unused_levels(column: pd.Series) -> pd.Series:
    return column.cat.remove_unused_categories() if column.dtype == "category" else column


def _by_frequency(column: pd.Series) -> pd.Series:
    """The commonest level first; of two that are as common, the one that comes first."""
    if column.dtype != "category" or column.cat.ordered:
        return column
    codes, levels = pd.factorize(column.dropna())
    return column.cat.reorder_categories(
        list(levels[np.argsort(-np.bincount(codes), kind="stable")])
    )
