"""Finds "second times": columns with the time of another event, such as a relapse or death.

Such a column is recognised because it never exceeds the follow-up time, is never below it, or often
equals it. No baseline measurement does so beyond chance, however strong a predictor it is.
"""

import re
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from pvrf_sim.analysis.cohort.checks.checked_table import CheckedTable, name_in_words
from pvrf_sim.analysis.cohort.checks.clock_columns import (
    TIME_WORDS,
    ClockColumn,
    clock_columns,
    resolution,
)
from pvrf_sim.analysis.cohort.checks.second_status import find_companions, named_partners

_TIME_NAME = re.compile(rf"\b({TIME_WORDS})\b|time\b|^time")
_MIN_TIES = 5

# That a column never exceeds (or never precedes) the follow-up time counts as evidence only if
# chance would give at least this many exceptions. An unrelated column then passes with a
# probability of about exp(-10). Fewer suffice if it is named as a time, or has times in the treated
# arms only.
_EVIDENCE, _EVIDENCE_IF_NAMED, _EVIDENCE_IN_ONE_ARM = 10, 5, 2


class SecondTime(NamedTuple):
    column: ClockColumn
    is_later: bool
    """Whether this time never precedes the follow-up time, as death never precedes a relapse."""
    is_earlier: np.ndarray
    """Marks the rows in which this time precedes the follow-up time."""
    is_tied: np.ndarray
    """Marks the rows in which this time equals the follow-up time."""
    companions: tuple[str, ...] = ()
    """The columns that say whether the event with this time happened, or describe that event."""


def find_second_times(data: CheckedTable) -> list[SecondTime]:
    """The columns, covariates or not, with the time of an event other than the analysed one."""
    found: dict[str, SecondTime] = {}
    for column in clock_columns(data):
        if column.name not in found and (second := _as_second_time(data, column)):
            found[column.name] = second
    others = [name for name in data.free_columns if name not in found]
    return [
        each._replace(
            companions=find_companions(data, each.column, each.is_earlier, each.is_later, others)
        )
        for each in found.values()
    ]


def is_never_later(
    data: CheckedTable, column: ClockColumn, evidence: float = _EVIDENCE, is_named: bool = False
) -> bool:
    """Whether a column exceeds the follow-up time at most 5% as often as expected by chance.

    The expected number of such rows must be at least ``evidence``. If the column is named as a time
    (``is_named``), that expectation also uses the follow-up times of the rows without a value.
    """
    known = ~np.isnan(column.values)
    values, times = (
        column.values[known] - column.tolerance,
        data.time if is_named else data.time[known],
    )
    by_chance = np.searchsorted(np.sort(times), np.sort(values)).sum() / len(times)
    return bool(by_chance >= evidence and np.sum(values > data.time[known]) <= by_chance / 20)


def treated_arms(data: CheckedTable, has_start: np.ndarray) -> np.ndarray | None:
    """Marks the rows of the treated arms, or returns None if the arms do not divide clearly.

    ``has_start`` marks the patients with a treatment start time. They must make up at least 75% of
    each treated arm, and at most 5% of each other arm.
    """
    if data.arm is None:
        return None
    shares = np.bincount(data.arm, has_start) / np.maximum(np.bincount(data.arm), 1)
    is_treated = shares >= 0.75
    divides = is_treated.any() and not is_treated.all() and shares[~is_treated].max() <= 0.05
    return is_treated[data.arm] if divides else None


def _as_second_time(data: CheckedTable, column: ClockColumn) -> SecondTime | None:
    """The column as the time of another event, or None if its values do not suggest that."""
    column = column._replace(values=_without_code_for_none(data, column))
    values, time = column.values, data.time
    known = ~np.isnan(values)
    if len(np.unique(values[known])) < 3 or np.median(values[known]) < 0:
        return None
    slack = column.tolerance + 1e-6 * time
    is_tied = np.abs(values - time) <= slack
    second = SecondTime(column, False, (values < time) & ~is_tied, is_tied)
    is_rounded_time = np.abs(values - time)[known].max() <= resolution(values) + column.tolerance
    # A time that precedes delayed entry, such as the age at diagnosis, is a baseline covariate.
    is_history = data.entry is not None and np.mean((values <= data.entry + slack)[known]) >= 0.98
    if (is_rounded_time and known.all()) or is_history:
        return None
    is_named = _TIME_NAME.search(name_in_words(column.name)) is not None
    evidence = _EVIDENCE_IF_NAMED if is_named else _EVIDENCE
    if treated_arms(data, second.is_earlier) is not None:
        evidence = _EVIDENCE_IN_ONE_ARM if is_named else _EVIDENCE_IF_NAMED
    if _has_ties_beyond_chance(column, time, is_tied):
        return second._replace(is_later=bool(second.is_earlier.sum() <= 0.02 * known.sum()))
    if is_named and _is_never_earlier(column, time):
        return second._replace(is_later=True)
    # A time that is never missing and always precedes the exit is more likely an entry time.
    is_partial = not known.all() or is_tied.mean() > 0.02 or named_partners(data, column.name)
    return second if is_partial and is_never_later(data, column, evidence, is_named) else None


def _without_code_for_none(data: CheckedTable, column: ClockColumn) -> np.ndarray:
    """The values, with NaN for a code such as -1 or 999 that stands for "never happened"."""
    values = column.values
    if np.isnan(values).any():
        return values
    for code in (values.min(), values.max()):
        is_code = values == code
        # A 0 may be a true entry time, so it means "never happened" only with further evidence.
        if code == 0:
            fits = treated_arms(data, ~is_code) is not None or bool(
                named_partners(data, column.name)
            )
        else:
            fits = code < 0 or code > data.time.max()
        if fits and is_code.mean() >= 0.1:
            return np.where(is_code, np.nan, values)
    return values


def _is_never_earlier(column: ClockColumn, time: np.ndarray) -> bool:
    """Whether a column precedes the follow-up time at most 5% as often as expected by chance."""
    known = ~np.isnan(column.values)
    values = column.values[known] + column.tolerance
    by_chance = np.searchsorted(np.sort(values), time[known]).mean()
    return bool(by_chance >= _EVIDENCE and np.sum(values < time[known]) <= by_chance / 20)


def _has_ties_beyond_chance(column: ClockColumn, time: np.ndarray, is_tied: np.ndarray) -> bool:
    """Whether a column equals the follow-up time in far more rows than expected by chance."""
    if len(np.unique(time[is_tied])) < _MIN_TIES:
        return False
    known = ~np.isnan(column.values)
    values, ascending = np.sort(column.values[known]), np.sort(time[known])
    slack = column.tolerance + 1e-6 * np.abs(values)
    matches = np.searchsorted(ascending, values + slack, "right") - np.searchsorted(
        ascending, values - slack
    )
    by_chance = matches.sum() / len(values)
    return bool(is_tied.sum() >= 3 * by_chance and pdtrc(is_tied.sum() - 1, by_chance) < 1e-6)
