"""Each patient's follow-up time: a number, a duration, or the days between two dates."""

import datetime
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.basics.errors import InputError
from pvrf_sim.tables.columns import ColumnReader
from pvrf_sim.tables.dates import duration_in_days, looks_like_date
from pvrf_sim.tables.numbers import level_text

# The range in which numbers may be unformatted dates, which count the days since 1900 (Excel), 1960
# (SAS, Stata) or 1970 (R).
_DAY_NUMBERS = (3000, 80000)


class FollowUpTimes(NamedTuple):
    time: pd.Series
    entry: pd.Series | None
    """The time of delayed entry, with the origin and unit of ``time``; None if not given."""
    treatment_time: pd.Series | None
    """When treatment began, with the origin and unit of ``time``; None if not given."""
    unit: str | None


def read_follow_up(reader: ColumnReader, config: AnalysisConfig) -> FollowUpTimes:
    """Reads the follow-up time, and any entry and treatment times, with one origin and unit."""
    name, start = config.time, config.start
    others = [other for other in (config.entry, config.treatment_time) if other is not None]
    times: dict[str | None, pd.Series] = {}
    if start is not None:
        dated = [name, *(other for other in others if _is_date_like(reader, other, start))]
        times.update(zip(dated, days_since(reader, start, dated), strict=True))
    elif reader.holds_dates(name):
        raise reader.error(name, "it holds dates. Name the column of start dates with --start.")
    else:
        times[name] = (durations if holds_durations(reader, name) else ColumnReader.numbers)(
            reader, name
        )
    in_days = start is not None or holds_durations(reader, name)
    if len(negative := times[name][times[name] < 0]):
        cause = f" The date lies before that of '{start}'." if start else ""
        problem = f"the time {negative.iloc[0]:g} is negative.{cause}"
        raise reader.error(name, problem, negative.index[0])
    if in_days and re.match("(?i)hour|week|month|year", config.time_unit or ""):
        raise InputError(
            f"time_unit: dates and durations are read in days, not {config.time_unit}."
        )
    for other in others:
        if other not in times:
            times[other] = _times_on_clock(reader, other, in_days)
    unit = config.time_unit or ("days" if in_days else None)
    return FollowUpTimes(
        times[name], times.get(config.entry), times.get(config.treatment_time), unit
    )


def _is_date_like(reader: ColumnReader, name: str, start: str) -> bool:
    """Whether a column holds dates, as text or as the same kind of day numbers as ``start``."""
    if _holds_day_numbers(reader, name) and _holds_day_numbers(reader, start):
        return True
    values = reader.cells(name).values
    return sum(looks_like_date(level_text(cell)) for cell in values) > len(values) / 2


def _times_on_clock(reader: ColumnReader, name: str, in_days: bool) -> pd.Series:
    """Reads a column of entry or treatment times, which must be in the follow-up time's unit."""
    if reader.holds_dates(name):
        remedy = "Give the time as a date too, and name the date of time 0 with --start."
        raise reader.error(name, f"it holds dates, but the time does not. {remedy}")
    if not holds_durations(reader, name):
        return reader.numbers(name, "Correct it.")
    if not in_days:
        raise reader.error(name, "it holds durations, but the time does not. Give both alike.")
    return durations(reader, name)


def holds_durations(reader: ColumnReader, name: str) -> bool:
    """Whether a column holds durations, by their type or as text such as 12 days."""
    stored = reader.table.cells[reader.table.find(name)]
    if stored.dtype.kind in "iufb":
        return False
    if any(
        issubclass(kind, datetime.timedelta) for kind in set(map(type, stored.dropna().tolist()))
    ):
        return True
    values = reader.cells(name).values
    texts = [cell for cell in values if isinstance(cell, str) and ("d" in cell or ":" in cell)]
    return np.isfinite([duration_in_days(text) for text in texts]).sum() > len(values) / 2


def durations(reader: ColumnReader, name: str) -> pd.Series:
    values = reader.cells(name).values
    days = [duration_in_days(cell) if isinstance(cell, str) else cell for cell in values]
    return reader.converted(name, days, "a duration, such as 12 days")


def days_since(reader: ColumnReader, start: str, ends: list[str]) -> list[pd.Series]:
    """For each of the date columns ``ends``, the days since the date in the column ``start``."""
    names = (start, *ends)
    if all(_holds_day_numbers(reader, name) for name in names):
        return [(reader.numbers(end) - reader.numbers(start)).rename(end) for end in ends]
    first, *later = reader.dates(names)
    return [(last - first).round(8).rename(last.name) for last in later]


def _holds_day_numbers(reader: ColumnReader, name: str) -> bool:
    numbers = pd.Series(reader.rough_numbers(name)).dropna()
    return len(numbers) > 0 and numbers.between(*_DAY_NUMBERS).all()
