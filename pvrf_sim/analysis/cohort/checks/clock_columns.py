"""Converts each column that could hold times to the origin and unit of the follow-up time."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pvrf_sim.analysis.cohort.checks.checked_table import CheckedTable
from pvrf_sim.analysis.cohort.follow_up import days_since, durations, holds_durations
from pvrf_sim.basics.errors import InputError
from pvrf_sim.tables.table import words

_DAYS_IN = {"day": 1, "week": 7, "month": 365.25 / 12, "year": 365.25}
_UNIT_WORDS = {
    "day": r"days?|dys?|tagen?|tage|jours?|dias?|giorni|dagen",
    "week": r"weeks?|wks?|wochen|semaines?|semanas?",
    "month": r"months?|mos?|mths?|monaten?|mois|meses|mesi|maanden",
    "year": r"years?|yrs?|jahren?|ans|anos|anni|jaren",
}
TIME_WORDS = "|".join([*_UNIT_WORDS.values(), r"time|zeit|tiempo|temps|wait\w*|delay|date|dt|t|tt"])
_MAX_ORIGINS = 6


class ClockColumn(NamedTuple):
    """A column's values, interpreted as times with the origin and unit of the follow-up time."""

    name: str
    values: np.ndarray
    tolerance: float = 0.0
    """The rounding error that a change of unit may have caused."""
    conversion: str = ""
    """How the values were converted, in words; empty if the column can be used as it is."""


def clock_columns(data: CheckedTable) -> Iterator[ClockColumn]:
    """Yields each numeric, duration or date column as times; a date once per origin and unit."""
    reader, time_name = data.reader, data.column_of("time")
    start = data.column_of("start")
    unit = _unit_in(data.time_unit or "") or _unit_in(time_name or "")
    dates = [name for name in data.free_columns if reader.holds_dates(name)]
    origins = [name for name in dates if (data.codes(name) >= 0).all()][:_MAX_ORIGINS]
    for name in data.free_columns:
        if len(reader.cells(name).values) < 2:
            continue
        if reader.holds_numbers(name):
            yield _in_unit(data, name, data.numbers(name), _unit_in(name), unit)
        try:
            if holds_durations(reader, name):
                yield _in_unit(
                    data, name, durations(reader, name).to_numpy()[data.rows], "day", unit
                )
            elif start and (name in dates or reader.holds_numbers(name)):
                yield ClockColumn(name, days_since(reader, start, [name])[0].to_numpy()[data.rows])
            elif name in dates:
                yield from _from_origins(data, name, origins, unit)
        except InputError:  # A column that cannot be read as times is not one.
            continue


def _from_origins(
    data: CheckedTable, name: str, origins: list[str], unit: str | None
) -> Iterator[ClockColumn]:
    """Yields a date column as the time since each of the ``origins`` dates, in each unit."""
    for origin in origins:
        days = days_since(data.reader, origin, [name])[0].to_numpy()[data.rows]
        if origin != name and not np.mean(days < 0) > 0.02:
            for each in sorted(_DAYS_IN, key=lambda each: each != unit):
                column = _in_unit(data, name, days, "day", each)
                yield column._replace(conversion=f"the {each}s from '{origin}' to '{name}'")


def _in_unit(
    data: CheckedTable, name: str, values: np.ndarray, own: str | None, unit: str | None
) -> ClockColumn:
    if own is None or unit is None or own == unit:
        return ClockColumn(name, values)
    factor = _DAYS_IN[own] / _DAYS_IN[unit]
    # The tolerance is the rounding error, plus 0.2% since a month may be 30.4 or 30.44 days.
    tolerance = (resolution(data.time) + factor * resolution(values)) / 2 + 0.002 * data.time.max()
    return ClockColumn(name, values * factor, tolerance, f"'{name}' in {unit}s")


def _unit_in(name: str) -> str | None:
    """The unit of time that a column's name mentions, such as "month" for os_months; else None."""
    parts = words(name)
    return next(
        (unit for unit, form in _UNIT_WORDS.items() if any(re.fullmatch(form, p) for p in parts)),
        None,
    )


def resolution(values: np.ndarray) -> float:
    """The step to which the values are rounded: 1, 0.1, 0.01, or else 0."""
    known = values[~np.isnan(values)]
    return next(
        (
            step
            for step in (1, 0.1, 0.01)
            if np.allclose(known / step, np.round(known / step), rtol=0, atol=1e-6)
        ),
        0,
    )
