"""Warns of immortal time and undeclared competing events, as the times of other events reveal."""

import re
import shlex
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.checks.checked_table import CheckedTable, name_in_words
from pvrf_sim.analysis.cohort.checks.second_status import may_be_status
from pvrf_sim.analysis.cohort.checks.second_times import SecondTime, treated_arms
from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.analysis.cohort.events import COMPETING_ROLE
from pvrf_sim.analysis.cohort.status_words import (
    answer,
    names_death,
    says_death,
    says_event,
)
from pvrf_sim.basics.errors import Severity, WarningKind
from pvrf_sim.tables.table import words

IMMORTAL_TIME = WarningKind("immortal_time", Severity.SERIOUS)
UNDECLARED_COMPETING_EVENT = WarningKind("undeclared_competing_event", Severity.SERIOUS)
COMPETING_EVENT_AFTER_EXIT = WarningKind("competing_event_after_exit", Severity.NOTICE)

# Names for a treatment's duration or end. Such a column looks like the treatment's start time: it
# is missing in the untreated arm, and less than the follow-up time.
_DURATION = re.compile(
    r"\b(dur\w*|dauer|length|len|expos\w*|cycles?|dose\w*|on|end|stop\w*|last|discont\w*)\b"
)
_MIN_DEATHS = 3


class _Deaths(NamedTuple):
    """Censored rows that seem to have ended in death."""

    rows: np.ndarray
    evidence: str
    declarations: list[str]
    """The values of ``--competing-value`` that would mark these rows."""


def event_records(
    data: CheckedTable, seconds: list[SecondTime], config: AnalysisConfig
) -> frozenset[str]:
    """The columns that record or describe an event after time 0, or after the landmark if any."""
    records = set(_death_columns(data))
    for second in seconds:
        if second.is_later or not _are_before_landmark(
            second.column.values[second.is_earlier], config
        ):
            records.update(second.companions)
    return frozenset(records)


def warn_of_immortal_time(
    data: CheckedTable, seconds: list[SecondTime], config: AnalysisConfig
) -> None:
    """Warns where patients join an arm only by surviving until their treatment."""
    if config.treatment_time is not None:
        return
    # Columns that --treatment-time can read without a conversion are tried first.
    for second in sorted(seconds, key=lambda each: bool(each.column.conversion)):
        waits = _waiting_times(data, second)
        if len(waits) and not _are_before_landmark(waits, config):
            IMMORTAL_TIME.warn(
                f"'{second.column.name}' seems to date the treatment, so the comparison has "
                "immortal time and favours the treated. They had to remain event-free for a median "
                f"of {np.median(waits):.3g} to be treated, and whoever did not counts as "
                f"untreated. Give {_landmark_flags(data, second, waits, config)}."
            )
            return


def warn_of_competing_events(data: CheckedTable, seconds: list[SecondTime]) -> None:
    """Warns where another column shows that patients who count as censored died at that time."""
    if data.column_of(COMPETING_ROLE):
        _warn_of_later_deaths(data, seconds)
    for rows, evidence, declarations in _deaths_among_censored(data, seconds):
        if rows.sum() >= max(_MIN_DEATHS, 0.01 * data.event.sum()):
            flags = " ".join(f"--competing-value {shlex.quote(each)}" for each in declarations)
            UNDECLARED_COMPETING_EVENT.warn(
                f"{rows.sum()} of the {data.censored.sum()} patients who count as censored seem to "
                f"have had a competing event, such as death. {evidence}. As censored, they are "
                "assumed to remain at risk, which overstates the time lost to the event. Give "
                f"{flags}."
            )
            return


def _warn_of_later_deaths(data: CheckedTable, seconds: list[SecondTime]) -> None:
    """Warns where a competing event from another column happened after follow-up had ended."""
    competing = ~data.event & ~data.censored
    for second in (each for each in seconds if each.is_later):
        n_later = np.sum(competing & ~second.is_tied & (second.column.values > data.time))
        if 0 < n_later < np.sum(competing & second.is_tied):
            COMPETING_EVENT_AFTER_EXIT.warn(
                f"in {n_later} of the {competing.sum()} patients with a competing event, "
                f"'{second.column.name}' is later than their follow-up time. Their competing event "
                "was counted at the follow-up time."
            )


def _waiting_times(data: CheckedTable, second: SecondTime) -> np.ndarray:
    """The treated patients' times until treatment; empty if ``second`` is not a treatment time."""
    values, has_start = second.column.values, second.is_earlier
    if data.arm is None or _DURATION.search(name_in_words(second.column.name)):
        return np.empty(0)
    # An arm may also be defined by a deadline, as in "operated on within six months".
    deadlines = [
        values[has_start & (data.arm == arm)].max(initial=0) for arm in np.unique(data.arm)
    ]
    for deadline in sorted(deadlines, reverse=True):
        treated = treated_arms(data, has_start & (values <= deadline))
        if treated is not None and second.is_tied[treated].mean() <= 0.1:
            return values[treated & has_start]
    return np.empty(0)


def _landmark_flags(
    data: CheckedTable, second: SecondTime, waits: np.ndarray, config: AnalysisConfig
) -> str:
    if treated_arms(data, second.is_earlier) is None:
        return f"a --landmark of at least {waits.max():.12g}, by which every arm is known"
    name, conversion = second.column.name, second.column.conversion
    flag = (
        f"--treatment-time {f'with a column of {conversion}' if conversion else shlex.quote(name)}"
    )
    example = float(f"{np.quantile(waits, 0.75):.2g}")
    return flag if config.landmark else f"{flag} and a --landmark, such as {example:g}"


def _are_before_landmark(times: np.ndarray, config: AnalysisConfig) -> bool:
    return config.landmark is not None and bool(np.all(times <= config.landmark))


def _deaths_among_censored(data: CheckedTable, seconds: list[SecondTime]) -> Iterator[_Deaths]:
    dated = set()
    for second in (each for each in seconds if each.is_later):
        name, values = second.column.name, second.column.values
        at_exit = second.is_tied & data.censored
        if second.companions and (levels := _event_levels(data, second.companions[0], values)):
            dated.add(status := second.companions[0])
            yield _with_status(
                data, at_exit, status, levels, f", and their '{name}' equals their time"
            )
        elif np.isnan(values[data.censored]).any():
            # A time of death can follow the analysed event, whereas a time of withdrawal cannot.
            n_after_event = np.sum(data.event & (values > data.time) & ~second.is_tied)
            if says_death(name) or n_after_event >= _MIN_DEATHS:
                yield _Deaths(
                    at_exit, f"Their '{name}' is the end of their follow-up", [f"{name}=*"]
                )
    for status in _death_columns(data):
        if status not in dated and (levels := _event_levels(data, status)):
            yield _with_status(data, data.censored, status, levels)


def _with_status(
    data: CheckedTable, rows: np.ndarray, status: str, levels: list[str], more: str = ""
) -> _Deaths:
    """The presumed deaths: those of ``rows`` whose ``status`` column has one of ``levels``."""
    marked = {level: rows & data.has_level(status, level) for level in levels}
    present = [level for level, each in marked.items() if each.any()]
    evidence = f"They have '{status}' = {' or '.join(present)}{more}"
    return _Deaths(
        np.any([*marked.values()], axis=0), evidence, [f"{status}={level}" for level in present]
    )


def _death_columns(data: CheckedTable) -> list[str]:
    """The columns that record the patient's own death, by their name or by their labels."""
    return [
        name
        for name in data.free_columns
        if may_be_status(data, name)
        and (
            names_death(name)
            or ("status" in words(name) and any(map(says_death, data.levels(name))))
        )
    ]


def _event_levels(data: CheckedTable, status: str, times: np.ndarray | None = None) -> list[str]:
    """The levels of a status that mark an event: by their labels, their codes or their times."""
    levels = data.levels(status)
    if said := [level for level in levels if says_event(level)]:
        return said
    noes = [level for level in levels if answer(level) is False]
    if len(noes) == 1 and (says_event(status) or len(levels) > 2):
        return [level for level in levels if level not in noes]
    if times is None or len(levels) != 2:
        return []
    # Events come earlier than censoring does. A level that has no times marks the censored.
    means = pd.Series(times).groupby(data.codes(status)).mean().drop(-1, errors="ignore").dropna()
    return [levels[means.idxmin()]] if len(means) else []
