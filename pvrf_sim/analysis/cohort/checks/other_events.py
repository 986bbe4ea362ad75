"""What a second time on the follow-up's clock means for the analysis that was asked for."""

import re
import shlex
from collections.abc import Iterator

import numpy as np

from pvrf_sim.analysis.cohort.checks.checked_table import CheckedTable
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

# The length or the end of a treatment is also blank in the untreated arm, and precedes the exit.
_DURATION = re.compile(
    r"\b(dur\w*|dauer|length|len|expos\w*|cycles?|dose\w*|on|end|stop\w*|last|discont\w*)\b"
)
_MIN_DEATHS = 3


def columns_after_baseline(
    data: CheckedTable, seconds: list[SecondTime], config: AnalysisConfig
) -> dict[str, str]:
    """For each column that records something during follow-up, the second time that shows it."""
    found = {name: name for name in _death_columns(data)}
    for second in seconds:
        found[second.column.name] = second.column.name
        if not _is_known_by_landmark(data, second, config):
            found |= dict.fromkeys(second.companions, second.column.name)
    return found


def warn_of_immortal_time(
    data: CheckedTable, seconds: list[SecondTime], config: AnalysisConfig
) -> None:
    """Warns where patients join an arm only by surviving until their treatment."""
    if config.treatment_time is not None:
        return
    starts = [
        each
        for each in seconds
        if _dates_treatment(data, each) and not _is_known_by_landmark(data, each, config)
    ]
    if not starts:
        return
    # Of several, prefer one that the flag can read, and then the earliest.
    second = min(
        starts,
        key=lambda each: (
            bool(each.column.conversion),
            np.median(each.column.values[each.is_earlier]),
        ),
    )
    name, waits = second.column.name, second.column.values[second.is_earlier]
    flag = f"--treatment-time {shlex.quote(name)}"
    if second.column.conversion:
        flag = f"--treatment-time with a column of {second.column.conversion}"
    if config.landmark is None:
        flag += f" and a --landmark, such as {float(f'{np.quantile(waits, 0.75):.2g}'):g}"
    IMMORTAL_TIME.warn(
        f"'{name}' seems to date the treatment, so the comparison has immortal time and favours "
        f"the treated. They had to remain event-free for a median of {np.median(waits):.3g} to be "
        f"treated, and whoever did not counts as untreated. Give {flag}."
    )


def warn_of_competing_events(data: CheckedTable, seconds: list[SecondTime]) -> None:
    """Warns where another column shows that patients who count as censored died at that time."""
    if data.column_of(COMPETING_ROLE):
        _warn_of_later_deaths(data, seconds)
    for rows, evidence, declaration in _deaths_among_censored(data, seconds):
        if rows.sum() >= max(_MIN_DEATHS, 0.01 * data.event.sum()):
            UNDECLARED_COMPETING_EVENT.warn(
                f"{rows.sum()} of the {data.censored.sum()} patients who count as censored seem to "
                f"have had a competing event, such as death. {evidence}. As censored, they are "
                "assumed to remain at risk, which overstates the time lost to the event. Give "
                f"--competing-value {shlex.quote(declaration)}."
            )
            return


def _warn_of_later_deaths(data: CheckedTable, seconds: list[SecondTime]) -> None:
    """A status in another column does not say whether its event is what ended follow-up."""
    competing = ~data.event & ~data.censored
    for second in (each for each in seconds if each.is_later):
        n_later = np.sum(competing & ~second.is_tied & (second.column.values > data.time))
        if 0 < n_later < np.sum(competing & second.is_tied):
            COMPETING_EVENT_AFTER_EXIT.warn(
                f"in {n_later} of the {competing.sum()} patients with a competing event, "
                f"'{second.column.name}' is later than their follow-up time. Their competing event "
                "was counted at the follow-up time."
            )


def _dates_treatment(data: CheckedTable, second: SecondTime) -> bool:
    treated = treated_arms(data, second.is_earlier)
    if treated is None or _DURATION.search(" ".join(words(second.column.name))):
        return False
    return bool(second.is_tied[treated].mean() <= 0.1)


def _is_known_by_landmark(data: CheckedTable, second: SecondTime, config: AnalysisConfig) -> bool:
    """Whether the second event, where it happened at all, had happened by the landmark."""
    if config.landmark is None or second.is_later:
        return False
    return bool(np.all(second.column.values[second.is_earlier] <= config.landmark))


def _deaths_among_censored(
    data: CheckedTable, seconds: list[SecondTime]
) -> Iterator[tuple[np.ndarray, str, str]]:
    """Censored rows that died, the evidence for it, and the ``--competing-value`` that says so."""
    dated = set()
    for second in (each for each in seconds if each.is_later):
        name, at_exit = second.column.name, second.is_tied & data.censored
        if second.companions and (level := _event_level(data, second.companions[0], second)):
            dated.add(status := second.companions[0])
            evidence = f"They have '{status}' = {level}, and their '{name}' equals their time"
            yield at_exit & data.has_level(status, level), evidence, f"{status}={level}"
        # A time that only the dead have. Unlike a time of withdrawal, it follows some events too.
        elif np.isnan(second.column.values[data.censored]).any() and (
            says_death(name)
            or np.sum(data.event & ~np.isnan(second.column.values) & ~second.is_tied) >= _MIN_DEATHS
        ):
            yield at_exit, f"Their '{name}' is the end of their follow-up", f"{name}=*"
    for status in _death_columns(data):
        if status not in dated and (level := _event_level(data, status)):
            yield (
                data.censored & data.has_level(status, level),
                f"They have '{status}' = {level}",
                f"{status}={level}",
            )


def _death_columns(data: CheckedTable) -> list[str]:
    """The binary columns that record the patient's own death, by their name or their labels."""
    binary = (name for name in data.free_columns if len(data.reader.cells(name).values) == 2)
    return [
        name
        for name in binary
        if names_death(name)
        or ("status" in words(name) and any(map(names_death, data.levels(name))))
    ]


def _event_level(data: CheckedTable, status: str, second: SecondTime | None = None) -> str | None:
    """The level of a binary status that marks its event: by its label, or by its shorter times."""
    levels = data.levels(status)
    if len(levels) != 2:
        return None
    if len(said := [level for level in levels if says_event(level)]) == 1:
        return said[0]
    if says_event(status) and {answer(level) for level in levels} == {True, False}:
        return next(filter(answer, levels))
    if second is None:
        return None
    return min(
        levels,
        key=lambda level: np.nanmean(
            np.append(second.column.values[data.has_level(status, level)], data.time.mean())
        ),
    )
