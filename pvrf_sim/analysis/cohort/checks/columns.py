"""The columns that are no baseline covariates. ``CHECKS`` lists every rule, in order."""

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


class Check(NamedTuple):
    applies: Callable[[CheckedTable, str], bool]
    reason: str
    """Why a default covariate was left out."""
    warning: str = ""
    """What is said of a covariate that the user named, which stays in."""


def is_empty(data: CheckedTable, name: str) -> bool:
    return not len(data.reader.cells(name).values)


def holds_dates(data: CheckedTable, name: str) -> bool:
    """Dates as text, or as numbers under a date's name; an age at some date is neither."""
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


def _leak(applies: Callable[[CheckedTable, str], bool], reason: str, verb: str = "is") -> Check:
    return Check(applies, reason, f"{verb} {reason}, which makes every model's results misleading")


RECODES_ARM = _leak(leaks.recodes_arm, "a recoding of the arm")
CHECKS = (
    Check(is_empty, "empty"),
    Check(holds_dates, "dates"),
    Check(identifies_patients, "an identifier", "looks like an identifier"),
    _leak(is_second_time, "a time during follow-up"),
    _leak(records_event, "a record of an event during follow-up"),
    _leak(leaks.recodes_time, "a recoding of the time"),
    Check(is_new_in_each_row, "an identifier", "looks like an identifier"),
    Check(labels_rows, "an identifier"),
    _leak(leaks.blanks_reveal_outcome, "blanks that give the outcome away", "has"),
    Check(is_constant, "the same in every row"),
    Check(leaks.recodes_cluster, "a recoding of the cluster"),
    RECODES_ARM,
    _leak(leaks.recodes_status, "a recoding of the status"),
    _leak(leaks.levels_reveal_outcome, "levels that give the outcome away", "has"),
)
_NOT_SIMPLE = Check(lambda data, name: True, "lists or records")


def objection(data: CheckedTable, name: str) -> Check | None:
    """The first check that a column fails."""
    if data.reader.table.find(name) not in data.reader.table.simple_columns:
        return _NOT_SIMPLE
    return next((check for check in CHECKS if check.applies(data, name)), None)
