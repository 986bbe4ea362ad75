"""Finds the columns that are not baseline covariates. ``CHECKS`` lists every rule, in order."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pvrf_sim.analysis.cohort.checks import leaks
from pvrf_sim.analysis.cohort.checks.checked_table import CheckedTable
from pvrf_sim.analysis.cohort.checks.identifiers import (
    MANY_VALUES,
    is_named_identifier,
    looks_like_identifier,
)
from pvrf_sim.tables.table import words

_DATE_WORDS = {"date", "datum", "dob", "fecha"}
_RELATIVE_WORDS = {"at", "on", "from", "since", "to", "until", "before", "after", "bei", "seit"}


class CovariateCheck(NamedTuple):
    """One reason why a column may be unfit as a baseline covariate."""

    applies: Callable[[CheckedTable, str], bool]
    reason: str
    """The reason to report when the column is left out of the default covariates."""
    warning: str = ""
    """The warning, if any, to give when the user named the column as a covariate, so it is kept."""


def is_empty(data: CheckedTable, name: str) -> bool:
    return not len(data.reader.cells(name).values)


def holds_dates(data: CheckedTable, name: str) -> bool:
    """Whether a column holds dates: as text, or as large numbers under a name such as op_date."""
    reader, parts = data.reader, words(name)
    if reader.holds_dates(name):
        return True
    if not _DATE_WORDS & {*parts} or len(reader.cells(name).values) <= MANY_VALUES:
        return False
    if not reader.holds_numbers(name):
        return True
    large = np.abs(reader.rough_numbers(name)) > 200
    return not _RELATIVE_WORDS & {*parts} and large.sum() > reader.cells(name).counts.sum() / 2


def identifies_patients(data: CheckedTable, name: str) -> bool:
    return name in data.identifiers


def is_new_in_each_row(data: CheckedTable, name: str) -> bool:
    return looks_like_identifier(data.reader, name)


def labels_rows(data: CheckedTable, name: str) -> bool:
    return name in data.reader.table.row_labels or is_named_identifier(name)


def is_second_time(data: CheckedTable, name: str) -> bool:
    return name in data.second_times


def records_event(data: CheckedTable, name: str) -> bool:
    """Whether a column records an event during follow-up, and not just the arm or the status."""
    return name in data.event_records and not (
        leaks.recodes_arm(data, name) or leaks.recodes_status(data, name)
    )


def is_constant(data: CheckedTable, name: str) -> bool:
    return len(data.reader.cells(name).values) == 1


def _leak(
    applies: Callable[[CheckedTable, str], bool], reason: str, verb: str = "is"
) -> CovariateCheck:
    return CovariateCheck(
        applies, reason, f"{verb} {reason}, which makes every model's results misleading"
    )


RECODES_ARM = _leak(leaks.recodes_arm, "a recoding of the arm")
CHECKS = (
    CovariateCheck(is_empty, "empty"),
    CovariateCheck(holds_dates, "dates"),
    CovariateCheck(identifies_patients, "an identifier", "looks like an identifier"),
    _leak(is_second_time, "a time during follow-up"),
    _leak(records_event, "a record of an event during follow-up"),
    _leak(leaks.recodes_time, "a recoding of the time"),
    CovariateCheck(is_new_in_each_row, "an identifier", "looks like an identifier"),
    CovariateCheck(labels_rows, "an identifier"),
    _leak(leaks.missingness_reveals_outcome, "missing values that give the outcome away", "has"),
    CovariateCheck(is_constant, "the same in every row"),
    CovariateCheck(leaks.recodes_cluster, "a recoding of the cluster"),
    RECODES_ARM,
    _leak(leaks.recodes_status, "a recoding of the status"),
    _leak(leaks.levels_reveal_outcome, "levels that give the outcome away", "has"),
)
_NOT_SIMPLE = CovariateCheck(lambda data, name: True, "lists or records")


def objection(data: CheckedTable, name: str) -> CovariateCheck | None:
    """The first check that finds a column unfit as a covariate, or None if it is fit."""
    if data.reader.table.find(name) not in data.reader.table.simple_columns:
        return _NOT_SIMPLE
    return next((check for check in CHECKS if check.applies(data, name)), None)
