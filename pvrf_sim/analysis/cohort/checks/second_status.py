"""Finds the event indicator that goes with another event's time, such as the time to relapse."""

import re

import numpy as np
from scipy.stats import mannwhitneyu

from pvrf_sim.analysis.cohort.checks.checked_table import CheckedTable
from pvrf_sim.analysis.cohort.checks.clock_columns import (
    TIME_WORDS,
    ClockColumn,
)
from pvrf_sim.analysis.cohort.checks.leaks import is_rare_in, level_codes, predicts
from pvrf_sim.analysis.cohort.events import COMPETING_ROLE
from pvrf_sim.analysis.cohort.status_words import names_death, names_status, says_death, says_event
from pvrf_sim.tables.table import words

_FILLER_WORDS = re.compile(
    rf"{TIME_WORDS}|to|until|of|at|bis|status|stat|events?|ind|indicator|flag|cens\w*|cnsr|had|d"
)
_JOINED_WORDS = re.compile(r"^(?:time|status|event)|(?:time|status|stat|event|cens|days|yrs)$")
_ENDING = re.compile(r"(r?ence|r?ed|ation|ion|e|s)$")
_MAX_STATUS_VALUES = 4
# A status column must remove this share of the errors in guessing whether its event happened.
_STATUS_ACCURACY = 0.75


def find_companions(
    data: CheckedTable,
    column: ClockColumn,
    is_earlier: np.ndarray,
    is_later: bool,
    others: list[str],
) -> tuple[str, ...]:
    """The columns among ``others`` that indicate or describe the event whose time ``column`` holds.

    If ``column`` is the time to relapse, these may be the relapse indicator and the site of
    relapse. Any indicator comes first.
    """
    name = column.name
    by_name = [each for each in named_partners(data, name) if each in others]
    known = ~np.isnan(column.values)
    happened = (is_earlier if known.all() else known).astype(int)
    by_values = [each for each in others if _follows_from(data, happened, each)]
    is_sparse = np.isnan(column.values).mean() > 0.1
    is_settled = data.column_of(COMPETING_ROLE) if is_later else by_values
    if by_name or is_sparse or is_settled:
        return tuple(dict.fromkeys([*by_name, *by_values]))
    return (*_likeliest_status(data, column, others), *by_values)


def named_partners(data: CheckedTable, name: str) -> list[str]:
    """The possible status columns named after the same event, such as pfs_status for pfs_months."""
    subject = _subject(name)
    if not subject or subject == "".join(words(name)):
        return []

    def is_partner(other: str) -> bool:
        own = _subject(other)
        is_inflected = len(stem := _ENDING.sub("", own)) >= 3 and stem == _ENDING.sub("", subject)
        return is_inflected or (own == subject and own != "".join(words(other)))

    return [
        other for other in data.free_columns if may_be_status(data, other) and is_partner(other)
    ]


def may_be_status(data: CheckedTable, name: str) -> bool:
    """Whether a column has two to four distinct values, as an event indicator does."""
    return 1 < len(data.reader.cells(name).values) <= _MAX_STATUS_VALUES


def _subject(name: str) -> str:
    """A column's name without its words for a time or a status: "relapse" in days_to_relapse."""
    parts = re.findall(r"\d+|[^\d ]+", " ".join(words(name)))
    return "".join(
        _JOINED_WORDS.sub("", part) for part in parts if not _FILLER_WORDS.fullmatch(part)
    )


def _follows_from(data: CheckedTable, happened: np.ndarray, name: str) -> bool:
    """Whether a column's levels predict another event's indicator, ``happened``, or follow from it.

    The latter is tested only in patients without the analysed event, since the status of a
    composite endpoint depends on both events.
    """
    levels = level_codes(data.codes(name))
    if predicts(levels, happened, _STATUS_ACCURACY):
        return True
    censored = ~data.event
    return bool(
        levels.max() <= _MAX_STATUS_VALUES
        and censored.any()
        and predicts(happened[censored], levels[censored], _STATUS_ACCURACY)
    )


def _likeliest_status(data: CheckedTable, column: ClockColumn, others: list[str]) -> list[str]:
    """The likeliest event indicator for the times in ``column``, as a list of one name or none.

    Candidates are judged by their names, their positions in the table and their values.
    """
    columns = list(data.reader.table.cells.columns)
    place = columns.index(column.name)
    offset = columns.index(data.column_of("event")) - columns.index(data.column_of("time"))
    values, fitting = column.values, {}
    for name in (name for name in others if may_be_status(data, name)):
        if names_death(name) or any(map(says_death, data.levels(name))):
            fitting[name] = 1.0 + (columns.index(name) - place in (-1, 1, offset))
    for name in (name for name in others if len(data.reader.cells(name).values) == 2):
        groups = [~np.isnan(values) & (data.codes(name) == code) for code in (0, 1)]
        if min(map(np.sum, groups)) < 2:
            continue
        is_named = names_status(name) or any(map(says_event, data.levels(name)))
        is_beside = columns.index(name) - place in (-1, 1, offset)
        # Event times tend to be shorter than censoring times, so a true indicator separates them.
        test = mannwhitneyu(*(values[group] for group in groups))
        auc = test.statistic / np.prod([group.sum() for group in groups])
        shorter, longer = groups if auc < 0.5 else reversed(groups)
        auc = max(auc, 1 - auc)
        if is_named or is_beside:
            is_composite = is_beside and is_rare_in(longer, data.event)
            ranks_times = test.pvalue < (0.01 if is_named else 0.001) and auc >= (
                0.6 if is_named else 0.7
            )
            fits = is_composite or ranks_times
        else:
            # Late recruits also have shorter times, but they have fewer events, not more.
            has_more_events = data.event[shorter].mean() > 2 * data.event[longer].mean()
            fits = test.pvalue < 1e-6 and auc >= 0.85 and has_more_events
        if fits:
            fitting.setdefault(name, auc + (is_named and is_beside))
    return sorted(fitting, key=lambda name: -fitting[name])[:1]
