"""The patients of an analysis: the usable rows of a table, with their outcome and covariates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.arms import check_arms, choose_contrast
from pvrf_sim.analysis.cohort.checks.blanks import check_enough, point_out_losses
from pvrf_sim.analysis.cohort.checks.facts import Facts
from pvrf_sim.analysis.cohort.checks.identifiers import find_identifiers
from pvrf_sim.analysis.cohort.checks.rows import check_rows
from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.analysis.cohort.covariates import choose_covariates, column_roles, read_covariate
from pvrf_sim.analysis.cohort.events import Status, point_out_events_at_the_end, read_status
from pvrf_sim.analysis.cohort.follow_up import read_follow_up
from pvrf_sim.analysis.cohort.source import open_source
from pvrf_sim.analysis.cohort.subgroups import read_subgroups
from pvrf_sim.basics.errors import InputError
from pvrf_sim.survival.outcome import survival_outcome
from pvrf_sim.tables.columns import ColumnReader

ALL_PATIENTS = "All patients"


@dataclass(frozen=True)
class Cohort:
    source: str
    X: pd.DataFrame
    """The treatment, then the covariates. The index holds the rows' numbers in the source."""
    ids: np.ndarray | None
    """Each patient's identifier as text; None without ``id``."""
    time: np.ndarray
    time_unit: str | None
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
    """Each value of the status column: its ``n``, and whether it is ``event`` or ``competing``."""
    missing: dict[str, int]
    """The blanks of each column, in the rows that were left out and in those that were kept."""
    excluded_rows: list[int]
    left_out: dict[str, str]

    @cached_property
    def y(self) -> np.ndarray:
        return survival_outcome(self.time, self.event, self.competing)

    @cached_property
    def arms(self) -> dict[str, np.ndarray]:
        """Each arm's patients, as a mask."""
        if self.treatment is None:
            return {ALL_PATIENTS: np.ones(len(self.X), dtype=bool)}
        column = self.X[self.treatment]
        return {level: (column == level).to_numpy() for level in column.cat.categories}


def load_cohort(config: AnalysisConfig, frame: pd.DataFrame | None = None) -> Cohort:
    reader = open_source(config, frame)
    roles = column_roles(reader, config)
    time, time_unit = read_follow_up(reader, config)
    status = read_status(reader, config)
    arms = [read_covariate(reader, config, config.treatment)] if config.treatment else []
    design = pd.concat([time, status.texts, *arms], axis=1)
    facts = check_rows(_facts(reader, roles, design, status, config))
    names, left_out = choose_covariates(facts, config)
    if not names and not arms:
        raise InputError("There is no covariate and no treatment, so there is nothing to model.")
    table = pd.concat([design, *(read_covariate(reader, config, name) for name in names)], axis=1)
    kept = _usable_rows(reader, design if config.incomplete == "keep" else table, status, config)
    X = table.iloc[:, 2:][kept].apply(_without_unused_levels)
    if config.treatment:
        check_arms(reader, config, X[config.treatment])
    point_out_events_at_the_end(config, time[kept], status.event[kept])
    subgroups, families = read_subgroups(reader, config, X.index)
    labels = {reader.table.find(name): label for name, label in config.labels.items()}
    return Cohort(
        source=reader.table.name,
        X=X,
        ids=reader.verbatim(config.id)[kept].to_numpy() if config.id else None,
        time=time[kept].to_numpy(),
        time_unit=time_unit,
        event=status.event[kept].to_numpy(),
        competing=status.competing[kept].to_numpy() if status.competing_values else None,
        treatment=config.treatment,
        contrast=choose_contrast(reader, config, X[config.treatment]) if arms else None,
        subgroups=subgroups,
        subgroup_families=families,
        labels={name: labels.get(reader.table.find(name), name) for name in table.columns},
        coding=_coding(status, kept),
        missing={str(name): int(count) for name, count in table.isna().sum().items() if count},
        excluded_rows=kept.index[~kept].tolist(),
        left_out=left_out,
    )


def _facts(
    reader: ColumnReader,
    roles: dict[str, str],
    design: pd.DataFrame,
    status: Status,
    config: AnalysisConfig,
) -> Facts:
    """``design`` holds the time, the status and any treatment."""
    known = design.notna().all(axis=1)
    if not known.any():
        check_enough(reader.table.name, 0, design.isna().sum(), config)
    return Facts(
        reader,
        roles,
        identifiers=find_identifiers(reader, roles),
        rows=np.flatnonzero(known),
        time=design[config.time][known].to_numpy(),
        event=status.event[known].to_numpy(),
        status=pd.factorize(status.texts[known])[0],
        arm=pd.factorize(design[config.treatment][known])[0] if config.treatment else None,
    )


def _usable_rows(
    reader: ColumnReader, needed: pd.DataFrame, status: Status, config: AnalysisConfig
) -> pd.Series:
    blank = needed.isna()
    lost = blank.any(axis=1)
    check_enough(reader.table.name, (~lost).sum(), blank.sum(), config)
    outcome = status.event.map({True: "event", False: "censored"}).where(status.texts.notna())
    groups = {"arm": needed[config.treatment]} if config.treatment else {}
    groups["outcome"] = outcome.mask(status.competing, "competing event")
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
