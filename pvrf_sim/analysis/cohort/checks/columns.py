"""The columns that are no baseline covariates. ``CHECKS`` lists every rule, in order."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pvrf_sim.analysis.cohort.checks import leaks
from pvrf_sim.analysis.cohort.checks.facts import Facts
from pvrf_sim.analysis.cohort.checks.identifiers import (
    MANY_VALUES,
    is_named_identifier,
    looks_like_identifier,
)
from pvrf_sim.tables.table import words

_DATE_WORDS = {"date", "datum", "dob", "fecha"}
_RELATIVE_WORDS = {"at", "on", "from", "since", "to", "until", "before", "after", "bei", "seit"}


class Check(NamedTuple):
    applies: Callable[[Facts, str], bool]
    reason: str
    """Why a default covariate was left out."""
    warning: str = ""
    """What is said of a covariate that the user named, which stays in."""


def is_empty(facts: Facts, name: str) -> bool:
    return not len(facts.reader.cells(name).values)


def holds_dates(facts: Facts, name: str) -> bool:
    """Dates as text, or as numbers under a date's name; an age at some date is neither."""
    reader, parts = facts.reader, words(name)
    if reader.holds_dates(name):
        return True
    if not _DATE_WORDS & {*parts} or len(reader.cells(name).values) <= MANY_VALUES:
        return False
    if not reader.holds_numbers(name):
        return True
    large = np.abs(reader.rough_numbers(name)) > 200
    return not _RELATIVE_WORDS & {*parts} and large.sum() > reader.cells(name).counts.sum() / 2


def identifies_patients(facts: Facts, name: str) -> bool:
    return name in facts.identifiers


def is_new_in_each_row(facts: Facts, name: str) -> bool:
    return looks_like_identifier(facts.reader, name)


def labels_rows(facts: Facts, name: str) -> bool:
    return name in facts.reader.table.row_labels or is_named_identifier(name)


def is_constant(facts: Facts, name: str) -> bool:
    return len(facts.reader.cells(name).values) == 1


def _leak(applies: Callable[[Facts, str], bool], reason: str, verb: str = "is") -> Check:
    return Check(applies, reason, f"{verb} {reason}, which makes every model's results misleading")


CHECKS = (
    Check(is_empty, "empty"),
    Check(holds_dates, "dates"),
    Check(identifies_patients, "an identifier", "looks like an identifier"),
    _leak(leaks.recodes_time, "a recoding of the time"),
    Check(is_new_in_each_row, "an identifier", "looks like an identifier"),
    Check(labels_rows, "an identifier"),
    _leak(leaks.blanks_reveal_outcome, "blanks that give the outcome away", "has"),
    Check(is_constant, "the same in every row"),
    Check(leaks.recodes_cluster, "a recoding of the cluster"),
    _leak(leaks.recodes_arm, "a recoding of the arm"),
    _leak(leaks.recodes_status, "a recoding of the status"),
    _leak(leaks.levels_reveal_outcome, "levels that give the outcome away", "has"),
)
_NOT_SIMPLE = Check(lambda facts, name: True, "lists or records")


def objection(facts: Facts, name: str) -> Check | None:
    """The first check that a column fails."""
    if facts.reader.table.find(name) not in facts.reader.table.simple_columns:
        return _NOT_SIMPLE
    return next((check for check in CHECKS if check.applies(facts, name)), None)
