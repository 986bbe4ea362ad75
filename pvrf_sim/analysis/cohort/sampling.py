"""Reads the sampling design: each row's time of delayed entry, sampling weight and cluster."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.config import N_FOLDS, AnalysisConfig
from pvrf_sim.analysis.cohort.follow_up import FollowUpTimes
from pvrf_sim.basics.errors import InputError, Severity, WarningKind, listing
from pvrf_sim.survival.outcome import entered_before, followed_until
from pvrf_sim.tables.columns import ColumnReader

UNUSED_ROWS = WarningKind("unused_rows", Severity.NOTICE)

MISSING, NO_TIME_AT_RISK, NO_WEIGHT = "missing_value", "entry_equals_exit", "weight_of_0"
BEFORE_LANDMARK = "before_landmark"
EXCLUSIONS = {
    BEFORE_LANDMARK: "not followed beyond the landmark",
    MISSING: "with a missing value",
    NO_TIME_AT_RISK: "whose entry equals the exit",
    NO_WEIGHT: "with a weight of 0",
}


class Sampling(NamedTuple):
    columns: pd.DataFrame
    """For each complete row, its ``entry``, ``weight`` and ``cluster``, where they are given."""
    unused: dict[str, list[int]]
    """The complete rows that are excluded all the same, by reason (a key of ``EXCLUSIONS``)."""


def read_sampling(
    reader: ColumnReader, config: AnalysisConfig, follow_up: FollowUpTimes, complete: pd.Series
) -> Sampling:
    """Reads the entry, weight and cluster of the complete rows.

    A missing one is refused, since leaving its row out would change the population that the other
    rows represent.
    """
    columns, unused = pd.DataFrame(index=complete.index[complete]), dict[str, Any]()
    if follow_up.entry is not None:
        entry, time = follow_up.entry[complete], follow_up.time[complete]
        _check_entry(reader, config, entry, time)
        columns["entry"], unused[NO_TIME_AT_RISK] = entry, ~entered_before(entry, time)
    if config.weights is not None:
        weights = reader.numbers(config.weights, "Correct it.")[complete]
        remedy = "Give it one; a weight of 0 leaves the row out."
        _refuse(reader, weights, weights.isna(), f"the weight is missing. {remedy}")
        _refuse(reader, weights, weights < 0, "the weight {:g} is negative.")
        columns["weight"] = weights
        unused[NO_WEIGHT] = (weights == 0) & ~unused.get(NO_TIME_AT_RISK, np.False_)
    if config.cluster is not None:
        clusters = reader.verbatim(config.cluster)[complete]
        blank = reader.series(config.cluster, reader.cells(config.cluster).codes < 0)[complete]
        remedy = "A row that belongs to none needs a label of its own."
        _refuse(reader, clusters, blank, f"the cluster is missing. {remedy}")
        columns["cluster"] = clusters
    rows = {reason: marks.index[marks].tolist() for reason, marks in unused.items() if marks.any()}
    for reason, numbers in rows.items():
        UNUSED_ROWS.warn(
            f"rows {EXCLUSIONS[reason]} were left out: {len(numbers)} (row {listing(numbers)}).",
            reason,
        )
    return Sampling(columns, rows)


def check_clusters(
    reader: ColumnReader, config: AnalysisConfig, clusters: pd.Series, X: pd.DataFrame
) -> None:
    """Refuses too few clusters for cross-validation, and an arm that has only one."""
    name, treatment = str(config.cluster), config.treatment
    if (count := clusters.nunique()) < N_FOLDS:
        raise reader.error(
            name,
            f"it has {count} clusters, and an analysis needs at least {N_FOLDS}. So few groups are "
            "better taken as a covariate, without --cluster.",
        )
    if treatment and (counts := clusters.groupby(X[treatment], observed=True).nunique()).min() == 1:
        raise reader.error(
            name,
            f"the arm '{counts.idxmin()}' has one cluster, so its effect cannot be told from that "
            "cluster's own.",
        )


def _check_entry(
    reader: ColumnReader, config: AnalysisConfig, entry: pd.Series, time: pd.Series
) -> None:
    origin = f"the date in '{config.start}'" if config.start else "an entry of 0"
    remedy = f"Give {origin} to a patient who was observed from the start."
    _refuse(reader, entry, entry.isna(), f"the entry is missing. {remedy}")
    before = "lies before the start" if config.start else "{:g} is negative"
    _refuse(reader, entry, entry < 0, f"the entry {before}. {remedy}")
    late = ~followed_until(time, entry)
    problem = f"the entry, at {{:g}}, is after the exit, at {_first(time, late):g}."
    _refuse(reader, entry, late, f"{problem} Both must count from the same start.")
    if not entered_before(entry, time).any():
        raise InputError(f"'{entry.name}' equals the time in every row, so nobody is ever at risk.")


def _first(values: pd.Series, marks: pd.Series) -> float:
    return values.iloc[marks.argmax()]


def _refuse(reader: ColumnReader, values: pd.Series, faulty: pd.Series, problem: str) -> None:
    """Refuses the first faulty row, if any. Its value replaces ``{:g}`` in ``problem``."""
    if not faulty.any():
        return
    row, *others = faulty.index[faulty]
    if "{:g}" in problem:
        problem = problem.replace("{:g}", f"{values[row]:g}", 1)
    also = f" The same holds for row {listing(others)}." if others else ""
    raise reader.error(str(values.name), problem + also, row)
