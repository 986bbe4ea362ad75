"""Finds the columns that hold a second time on the follow-up's clock, and their status columns.

Such a time dates a relapse, an operation or a death. It gives itself away by never falling after
the follow-up time, or never before it, or by often being equal to it. No baseline measurement does
that beyond chance, however strong a predictor it is.
"""

import re
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc
from scipy.stats import mannwhitneyu

from pvrf_sim.analysis.cohort.checks.checked_table import CheckedTable
from pvrf_sim.analysis.cohort.checks.leaks import is_rare_in, level_codes, predicts
from pvrf_sim.analysis.cohort.events import COMPETING_ROLE
from pvrf_sim.analysis.cohort.follow_up import days_since, durations, holds_durations
from pvrf_sim.analysis.cohort.status_words import names_death, names_status, says_event
from pvrf_sim.basics.errors import InputError
from pvrf_sim.tables.table import words

_DAYS_IN = {"day": 1, "week": 7, "month": 365.25 / 12, "year": 365.25}
_UNIT_WORDS = {
    "day": r"days?|dys?|tagen?|tage|jours?|dias?|giorni|dagen",
    "week": r"weeks?|wks?|wochen|semaines?|semanas?",
    "month": r"months?|mos?|mths?|monaten?|mois|meses|mesi|maanden",
    "year": r"years?|yrs?|jahren?|ans|anos|anni|jaren",
}
_TIME_WORDS = "|".join(
    [*_UNIT_WORDS.values(), r"time|zeit|tiempo|temps|wait\w*|delay|date|dt|t|tt"]
)
_FILLER_WORDS = re.compile(
    rf"{_TIME_WORDS}|to|until|of|at|bis|status|stat|events?|ind|indicator|flag|cens\w*|cnsr|had|d"
)
_JOINED_WORDS = re.compile(r"^(?:time|status|event)|(?:time|status|stat|event|cens|days|yrs)$")
_MAX_ORIGINS = 6
_MAX_STATUS_VALUES = 4
# The share of the errors in guessing whether an event happened that its status column removes.
_STATUS_ACCURACY = 0.75
_MIN_TIES = 5

# How many rows chance would put out of order, before having none is evidence. An unrelated column
# has none with a probability of about exp(-10), or exp(-5) where the name is evidence too.
_EVIDENCE, _EVIDENCE_IF_NAMED, _EVIDENCE_IN_ONE_ARM = 10, 5, 2


class ClockColumn(NamedTuple):
    """A column, read as if it held times on the follow-up's clock."""

    name: str
    values: np.ndarray
    tolerance: float = 0.0
    """The rounding error that a change of unit may have caused."""
    conversion: str = ""
    """How the values were derived, where no flag can read the column as it stands."""


class SecondTime(NamedTuple):
    column: ClockColumn
    is_later: bool
    """Whether it never precedes the follow-up time, as death never precedes a relapse."""
    is_earlier: np.ndarray
    """The rows in which it precedes the follow-up time."""
    is_tied: np.ndarray
    """The rows in which it equals the follow-up time."""
    companions: tuple[str, ...] = ()
    """The columns that say whether its event happened, or describe that event."""


def find_second_times(data: CheckedTable) -> list[SecondTime]:
    """Every second time among the columns without a role, whether they are covariates or not."""
    found: dict[str, SecondTime] = {}
    for column in clock_columns(data):
        if column.name not in found and (second := _as_second_time(data, column)):
            found[column.name] = second
    others = [name for name in data.free_columns if name not in found]
    return [each._replace(companions=_companions(data, each, others)) for each in found.values()]


def clock_columns(data: CheckedTable) -> Iterator[ClockColumn]:
    """The columns of numbers, durations and dates. A date may have several possible readings."""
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


def is_never_later(
    data: CheckedTable, column: ClockColumn, evidence: float = _EVIDENCE, is_named: bool = False
) -> bool:
    """Whether the values exceed their rows' times a twentieth as often as they would by chance.

    ``evidence`` is the least number of such rows that chance must give. Under a time's name, it
    is evidence too that the patients with the shortest times have no value.
    """
    known = ~np.isnan(column.values)
    values, times = (
        column.values[known] - column.tolerance,
        data.time if is_named else data.time[known],
    )
    by_chance = np.searchsorted(np.sort(times), values).sum() / len(times)
    return bool(by_chance >= evidence and np.sum(values > data.time[known]) <= by_chance / 20)


def treated_arms(data: CheckedTable, has_start: np.ndarray) -> np.ndarray | None:
    """The rows of the arms that have a start, if the other arms have next to none; else None."""
    if data.arm is None:
        return None
    shares = np.bincount(data.arm, has_start) / np.maximum(np.bincount(data.arm), 1)
    is_treated = shares >= 0.75
    divides = is_treated.any() and not is_treated.all() and shares[~is_treated].max() <= 0.05
    return is_treated[data.arm] if divides else None


def _as_second_time(data: CheckedTable, column: ClockColumn) -> SecondTime | None:
    column = column._replace(values=_without_code_for_none(data, column))
    values, time = column.values, data.time
    known = ~np.isnan(values)
    if len(np.unique(values[known])) < _MIN_TIES or np.median(values[known]) < 0:
        return None
    slack = column.tolerance + 1e-6 * time
    is_tied = np.abs(values - time) <= slack
    second = SecondTime(column, False, (values < time) & ~is_tied, is_tied)
    is_rounded_time = np.abs(values - time)[known].max() <= _resolution(values) + column.tolerance
    # Before a delayed entry, as with an age at diagnosis, anything is a baseline covariate.
    is_history = data.entry is not None and np.mean((values <= data.entry + slack)[known]) >= 0.98
    if (is_rounded_time and known.all()) or is_history:
        return None
    is_named = (
        re.search(rf"\b({_TIME_WORDS})\b|time\b|^time", " ".join(words(column.name))) is not None
    )
    evidence = _EVIDENCE_IF_NAMED if is_named else _EVIDENCE
    if treated_arms(data, second.is_earlier) is not None:
        evidence = _EVIDENCE_IN_ONE_ARM if is_named else _EVIDENCE_IF_NAMED
    if _has_ties_beyond_chance(column, time, is_tied):
        return second._replace(is_later=bool(second.is_earlier.sum() <= 0.02 * known.sum()))
    if is_named and _is_never_earlier(column, time):
        return second._replace(is_later=True)
    # A time that every row has, and that always precedes the exit, is more likely an entry.
    is_partial = not known.all() or is_tied.mean() > 0.02 or _named_partners(data, column.name)
    return second if is_partial and is_never_later(data, column, evidence, is_named) else None


def _without_code_for_none(data: CheckedTable, column: ClockColumn) -> np.ndarray:
    """The values, with NaN for a code such as -1 or 999 that stands for "never happened"."""
    values = column.values
    if np.isnan(values).any():
        return values
    for code in (values.min(), values.max()):
        is_code = values == code
        if code == 0:  # 0 is also the entry of those who were observed from the start.
            fits = treated_arms(data, ~is_code) is not None or bool(
                _named_partners(data, column.name)
            )
        else:
            fits = code < 0 or code > data.time.max()
        if fits and is_code.mean() >= 0.1:
            return np.where(is_code, np.nan, values)
    return values


def _is_never_earlier(column: ClockColumn, time: np.ndarray) -> bool:
    """Whether the values precede their rows' times a twentieth as often as they would by chance."""
    known = ~np.isnan(column.values)
    values = column.values[known] + column.tolerance
    by_chance = np.searchsorted(np.sort(values), time[known]).mean()
    return bool(by_chance >= _EVIDENCE and np.sum(values < time[known]) <= by_chance / 20)


def _has_ties_beyond_chance(column: ClockColumn, time: np.ndarray, is_tied: np.ndarray) -> bool:
    """Whether the values equal their own rows' times far more often than other rows' times."""
    if len(np.unique(time[is_tied])) < _MIN_TIES:
        return False
    known = ~np.isnan(column.values)
    values, ascending = column.values[known], np.sort(time[known])
    slack = column.tolerance + 1e-6 * np.abs(values)
    matches = np.searchsorted(ascending, values + slack, "right") - np.searchsorted(
        ascending, values - slack
    )
    by_chance = matches.sum() / len(values)
    return bool(is_tied.sum() >= 3 * by_chance and pdtrc(is_tied.sum() - 1, by_chance) < 1e-6)


def _companions(data: CheckedTable, second: SecondTime, others: list[str]) -> tuple[str, ...]:
    """The status column, if there is one, comes first."""
    name = second.column.name
    by_name = [each for each in _named_partners(data, name) if each in others]
    by_values = [each for each in others if _follows_from(data, second, each)]
    is_sparse = np.isnan(second.column.values).mean() > 0.1
    is_settled = data.column_of(COMPETING_ROLE) if second.is_later else by_values
    if by_name or is_sparse or is_settled:
        return tuple(dict.fromkeys([*by_name, *by_values]))
    return (*_likeliest_status(data, second, others), *by_values)


def _named_partners(data: CheckedTable, name: str) -> list[str]:
    """The columns of few values that are named for the same event: pfs_months and pfs_status."""
    subject = _subject(name)
    if not subject or subject == "".join(words(name)):
        return []

    def is_partner(other: str) -> bool:
        own = _subject(other)
        shared = len([*takewhile(lambda pair: pair[0] == pair[1], zip(subject, own, strict=False))])
        is_inflected = shared >= max(4, len(subject) - 3, len(own) - 4) and own.isalpha()
        return (own == subject and own != "".join(words(other))) or is_inflected

    return [
        other
        for other in data.free_columns
        if 1 < len(data.reader.cells(other).values) <= _MAX_STATUS_VALUES and is_partner(other)
    ]


def _subject(name: str) -> str:
    """A column's name without its words for a time or a status: "relapse" in days_to_relapse."""
    parts = re.findall(r"\d+|[^\d ]+", " ".join(words(name)))
    return "".join(
        _JOINED_WORDS.sub("", part) for part in parts if not _FILLER_WORDS.fullmatch(part)
    )


def _follows_from(data: CheckedTable, second: SecondTime, name: str) -> bool:
    """Whether a column's levels say if the second event happened, or follow from that.

    A composite endpoint also counts the analysed event, so its status depends on both.
    """
    known = ~np.isnan(second.column.values)
    happened = (second.is_earlier if known.all() else known).astype(int)
    levels = level_codes(data.codes(name))
    if predicts(levels, happened, _STATUS_ACCURACY):
        return True
    censored = ~data.event
    return (
        levels.max() <= _MAX_STATUS_VALUES
        and censored.any()
        and predicts(happened[censored], levels[censored], _STATUS_ACCURACY)
    )


def _likeliest_status(data: CheckedTable, second: SecondTime, others: list[str]) -> list[str]:
    """The binary column that fits best as the status, by its name, its place and its values."""
    columns = list(data.reader.table.cells.columns)
    place = columns.index(second.column.name)
    offset = columns.index(data.column_of("event")) - columns.index(data.column_of("time"))
    values, fitting = second.column.values, {}
    for name in (name for name in others if len(data.reader.cells(name).values) == 2):
        groups = [~np.isnan(values) & (data.codes(name) == code) for code in (0, 1)]
        if min(map(np.sum, groups)) < 2:
            continue
        is_named = names_status(name) or any(map(says_event, data.levels(name)))
        is_beside = columns.index(name) - place in (-1, 1, offset)
        # Events come earlier than censoring does, so a status ranks its own times.
        test = mannwhitneyu(*(values[group] for group in groups))
        auc = test.statistic / np.prod([group.sum() for group in groups])
        shorter, longer = groups if auc < 0.5 else reversed(groups)
        auc = max(auc, 1 - auc)
        if is_named or is_beside:
            is_composite = is_beside and is_rare_in(longer, data.event)
            ranks_times = test.pvalue < (0.01 if is_named else 0.001) and auc >= (
                0.6 if is_named else 0.7
            )
            fits = any(map(names_death, [name, *data.levels(name)])) or is_composite or ranks_times
        else:
            # A late period of recruitment has shorter times too, but fewer events.
            has_more_events = data.event[shorter].mean() > 2 * data.event[longer].mean()
            fits = test.pvalue < 1e-6 and auc >= 0.85 and has_more_events
        if fits:
            fitting[name] = auc + (is_named and is_beside)
    return sorted(fitting, key=lambda name: -fitting[name])[:1]


def _from_origins(
    data: CheckedTable, name: str, origins: list[str], unit: str | None
) -> Iterator[ClockColumn]:
    """A date beside a numeric time, counted from each other date and in each possible unit."""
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
    # The second term allows for months of 30.4 or 30.44 days.
    tolerance = (
        _resolution(data.time) + factor * _resolution(values)
    ) / 2 + 0.002 * data.time.max()
    return ClockColumn(name, values * factor, tolerance, f"'{name}' in {unit}s")


def _unit_in(name: str) -> str | None:
    """The unit of time that a name states."""
    parts = words(name)
    return next(
        (unit for unit, form in _UNIT_WORDS.items() if any(re.fullmatch(form, p) for p in parts)),
        None,
    )


def _resolution(values: np.ndarray) -> float:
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
