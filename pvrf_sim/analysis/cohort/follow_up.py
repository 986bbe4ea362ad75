"""Each patient's follow-up time: a number, a duration, or the days between two dates."""

import datetime
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.basics.errors import InputError
from pvrf_sim.tables.columns import NAME_AS_MISSING, ColumnReader
from pvrf_sim.tables.dates import date_in_days, day_orders, duration_in_days
from pvrf_sim.tables.numbers import level_text

# Dates that lost their format are days since 1900 (Excel), 1960 (SAS, Stata) or 1970 (R).
_DAY_NUMBERS = (3000, 80000)


class FollowUp(NamedTuple):
    time: pd.Series
    unit: str | None


def read_follow_up(reader: ColumnReader, config: AnalysisConfig) -> FollowUp:
    name = config.time
    if config.start is not None:
        time, in_days = _between(reader, config.start, name), True
    elif reader.holds_dates(name):
        raise reader.error(name, "it holds dates. Name the column of entry dates with --start.")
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
    return FollowUp(time, config.time_unit or ("days" if in_days else None))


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


def _between(reader: ColumnReader, start: str, end: str) -> pd.Series:
    names = (start, end)
    if all(_holds_day_numbers(reader, name) for name in names):
        return (reader.numbers(end) - reader.numbers(start)).rename(end)
    texts = {name: list(map(level_text, reader.cells(name).values)) for name in names}
    readings = []
    for day_first in day_orders(texts[start] + texts[end]):
        days = {name: [date_in_days(text, day_first) for text in texts[name]] for name in names}
        first, last = (_checked(reader, name, days[name], "a date") for name in names)
        readings.append((last - first).round(8).rename(end))
    if not readings[0].equals(readings[-1]):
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
