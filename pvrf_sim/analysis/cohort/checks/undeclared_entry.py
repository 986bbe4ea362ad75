"""Finds a column that looks like the time of a delayed entry, but was not named as one."""

import re
import shlex

import numpy as np

from pvrf_sim.analysis.cohort.checks.checked_table import (
    CheckedTable,
    name_in_words,
    rank_correlation,
)
from pvrf_sim.analysis.cohort.checks.clock_columns import ClockColumn, clock_columns
from pvrf_sim.analysis.cohort.checks.second_times import SecondTime, is_never_later
from pvrf_sim.basics.errors import Severity, WarningKind

UNDECLARED_ENTRY = WarningKind("undeclared_entry", Severity.SERIOUS)

_ENTRY = re.compile(
    r"entr(y|ada|ee|ata)|enter|enrol|recruit|inclu|regist|start|begin|trunc|delay|eintritt"
    r"|\b(t(ime)? ?0|t?in|left)\b"
)
# Matches names that mean the entry time itself, such as days_to_entry but not stage_at_entry.
_ONLY_ENTRY = re.compile(
    rf"(\w*({_ENTRY.pattern})\w*|time|days?|weeks?|months?|years?|to|of|at| )+"
)


def warn_of_undeclared_entry(data: CheckedTable, seconds: list[SecondTime]) -> None:
    """Warns of at most one column that looks like an entry time, preferring one named like it."""
    other_events = {each.column.name for each in seconds if np.mean(each.is_earlier) < 0.9}
    columns = [
        each
        for each in clock_columns(data)
        if each.name not in other_events and _may_be_entry(data, each)
    ]
    named = (each for each in columns if _is_named_entry(data, each))
    unnamed = (
        each for each in columns if not each.conversion and _always_precedes_exit(data, each)
    )
    if (column := next(named, None) or next(unnamed, None)) is None:
        return
    flag = f"a column of {column.conversion}" if column.conversion else shlex.quote(column.name)
    UNDECLARED_ENTRY.warn(
        f"'{column.name}' looks like the time of a delayed entry, since it lies between 0 and the "
        "follow-up time. Time before a late entry is counted as survived, which overstates "
        f"survival. If it is one, give --entry {flag}."
    )


def _may_be_entry(data: CheckedTable, column: ClockColumn) -> bool:
    """Whether a column is nearly always 0 or more, and mostly differs from the follow-up time."""
    values = column.values
    if np.mean(values >= 0) < 0.9 or np.mean(values == data.time) > 0.5:
        return False
    # A few days between the dates of diagnosis and registration do not bias the result.
    is_date = data.reader.holds_dates(column.name)
    return not is_date or bool(np.mean(values > np.median(data.time) / 20) >= 0.1)


def _is_named_entry(data: CheckedTable, column: ClockColumn) -> bool:
    """Whether a column is named like an entry time, and its values bear that out.

    A name such as stage_at_entry needs stronger evidence from the values, since small numbers lie
    below most follow-up times by chance.
    """
    if not _ENTRY.search(name := name_in_words(column.name)):
        return False
    if not column.conversion and (
        _ONLY_ENTRY.fullmatch(name) or data.reader.holds_dates(column.name)
    ):
        return bool(np.mean(column.values > data.time) <= 0.02)
    return is_never_later(data, column, evidence=10 if column.conversion else 5)


def _always_precedes_exit(data: CheckedTable, column: ClockColumn) -> bool:
    """Whether a column's values alone suggest an entry time, whatever the column's name."""
    values = column.values
    if not np.all((values >= 0) & (values <= data.time)) or np.mean(values == data.time) > 0.02:
        return False
    # A count that grows during follow-up, such as of visits, is closely correlated with the time.
    # So is the entry in a cohort of both new and prevalent patients, but that has many zeros.
    is_mixed_cohort = bool(np.mean(values == 0) >= 0.2 and np.any(values % 1))
    is_count = rank_correlation(values, data.time) > 0.7 and not is_mixed_cohort
    return not is_count and is_never_later(data, column)
