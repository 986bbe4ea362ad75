"""Runs the checks that compare a table's columns with the analysis that was asked for."""

from dataclasses import replace

from pvrf_sim.analysis.cohort.checks.checked_table import CheckedTable
from pvrf_sim.analysis.cohort.checks.confounders import warn_of_deciding_columns
from pvrf_sim.analysis.cohort.checks.other_events import (
    event_records,
    warn_of_competing_events,
    warn_of_immortal_time,
)
from pvrf_sim.analysis.cohort.checks.rows import check_rows
from pvrf_sim.analysis.cohort.checks.second_times import find_second_times
from pvrf_sim.analysis.cohort.checks.undeclared_entry import warn_of_undeclared_entry
from pvrf_sim.analysis.cohort.checks.undeclared_weights import warn_of_undeclared_weights
from pvrf_sim.analysis.cohort.config import AnalysisConfig


def check_table(data: CheckedTable, config: AnalysisConfig) -> CheckedTable:
    """Refuses or warns of a misleading table, and returns the data for screening covariates."""
    data = check_rows(data, config)
    seconds = find_second_times(data)
    data = replace(
        data,
        second_times=frozenset(each.column.name for each in seconds),
        event_records=event_records(data, seconds, config),
    )
    warn_of_immortal_time(data, seconds, config)
    warn_of_competing_events(data, seconds)
    if config.entry is None:
        warn_of_undeclared_entry(data, seconds)
    if config.weights is None:
        warn_of_undeclared_weights(data)
    if not config.randomised:
        warn_of_deciding_columns(data)
    return data
