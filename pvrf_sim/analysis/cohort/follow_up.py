"""Each patient's follow-up time: a number, a duration, or the days between two dates."""

import datetime
import re
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.basics.errors import InputError
from pvrf_sim.tables.columns import NAME_AS_MISSING, ColumnReader
from pvrf_sim.tables.dates import date_in_days, day_orders, duration_in_days, looks_like_date
from pvrf_sim.tables.numbers import level_text

# Dates that lost their format are days since 1900 (Excel), 1960 (SAS, Stata) or 1970 (R).
_DAY_NUMBERS = (3000, 80000)


class FollowUp(NamedTuple):
    time: pd.Series
    entry: pd.Series | None
    """On the clock of ``time``; None without ``entry``."""
    unit: str | None


def read_follow_up(reader: ColumnReader, config: AnalysisConfig) -> FollowUp:
    name, entry = config.time, None
    if config.start is not None:
        if config.entry is not None and _is_date_like(reader, config.entry, config.start):
            time, entry = days_since(reader, config.start, [name, config.entry])
        else:
            [time] = days_since(reader, config.start, [name])
        in_days = True
    elif reader.holds_dates(name):
        raise reader.error(name, "it holds dates. Name the column of start dates with --start.")
    elif in_days := _holds_durations(reader, name):
        time = _durations(reader, name)
    else:
        time = reader.numbers(name)
    if len(negative := time[time < 0]):
        cause = f" The date lies before that of '{config.start}'." if config.start else ""
        problem = f"the time {negative.iloc[0]:g} is negative.{cause}"
        raise reader.error(name, problem, negative.index[0])
    if in_days and re.match("(?i)hour|week|month|year", config.time_unit or ""):
        raise InputError(
            f"time_unit: dates and durations are read in days, not {config.time_unit}."
        )
    if config.entry is not None and entry is None:
        entry = _entry_times(reader, config.entry, in_days)
    return FollowUp(time, entry, config.time_unit or ("days" if in_days else None))


def _is_date_like(reader: ColumnReader, name: str, start: str) -> bool:
    if _holds_day_numbers(reader, name) and _holds_day_numbers(reader, start):
        return True
    values = reader.cells(name).values
    return sum(looks_like_date(level_text(cell)) for cell in values) > len(values) / 2


def _entry_times(reader: ColumnReader, name: str, in_days: bool) -> pd.Series:
    if reader.holds_dates(name):
        remedy = "Give the time as a date too, and name the date of time 0 with --start."
        raise reader.error(name, f"it holds dates, but the time does not. {remedy}")
    if not _holds_durations(reader, name):
        return reader.numbers(name, "Correct it.")
    if not in_days:
        raise reader.error(name, "it holds durations, but the time does not. Give both alike.")
    return _durations(reader, name)


def _holds_durations(reader: ColumnReader, name: str) -> bool:
    stored = reader.table.cells[reader.table.find(name)]
    if any(isinstance(cell, datetime.timedelta) for cell in stored.dropna()):
        return True
    values = reader.cells(name).values
    texts = [cell for cell in values if isinstance(cell, str) and ("d" in cell or ":" in cell)]
    return np.isfinite([duration_in_days(text) for text in texts]).sum() > len(values) / 2


def _durations(reader: ColumnReader, name: str) -> pd.Series:
    values = reader.cells(name).values
    days = [duration_in_days(cell) if isinstance(cell, str) else cell for cell in values]
    return _checked(reader, name, days, "a duration, such as 12 days")


def days_since(reader: ColumnReader, start: str, ends: list[str]) -> list[pd.Series]:
    """The days from one column of dates to each of some others."""
    names = (start, *ends)
    if all(_holds_day_numbers(reader, name) for name in names):
        return [(reader.numbers(end) - reader.numbers(start)).rename(end) for end in ends]
    texts = {name: list(map(level_text, reader.cells(name).values)) for name in names}
    readings = []
    for day_first in day_orders(chain(*texts.values())):
        days = {name: [date_in_days(text, day_first) for text in texts[name]] for name in names}
        first, *later = (_checked(reader, name, days[name], "a date") for name in names)
        readings.append([(last - first).round(8).rename(last.name) for last in later])
    if not all(map(pd.Series.equals, readings[0], readings[-1])):
        raise reader.error(
            start,
            "no date shows whether the day or the month comes first. Write them as 2024-03-01.",
        )
    return readings[0]


def _holds_day_numbers(reader: ColumnReader, name: str) -> bool:
    numbers = pd.Series(reader.rough_numbers(name)).dropna()
    return len(numbers) > 0 and numbers.between(*_DAY_NUMBERS).all()


def _checked(reader: ColumnReader, name: str, days: list[float], kind: str) -> pd.Series:
    if (bad := np.isnan(days)).any():
        raise reader.cell_error(name, bad.argmax(), f"is not {kind}. {NAME_AS_MISSING}")
    return reader.series(name, reader.cells(name).spread(days, float))
