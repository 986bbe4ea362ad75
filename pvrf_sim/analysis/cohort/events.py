"""Decides which values of the status column are events. A value's label overrides its code."""

import re
from typing import NamedTuple

import pandas as pd

from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.analysis.cohort.status_words import (
    ANSWERS,
    answer,
    denies,
    legend,
    marks_event,
    says_event,
)
from pvrf_sim.basics.errors import InputError, Severity, WarningKind, listing
from pvrf_sim.tables.categories import find_level
from pvrf_sim.tables.columns import ColumnReader
from pvrf_sim.tables.numbers import level_text

GUESSED_EVENT_CODING = WarningKind("guessed_event_coding")
REVERSED_EVENT_CODING = WarningKind("reversed_event_coding", Severity.SERIOUS)
MERGED_STATUS_VALUES = WarningKind("merged_status_values")

COMPETING_ROLE = "competing event"
"""The role of a column other than the status that ``competing_value`` names, as in died=1."""

_MOST_VALUES = 20
_PLAIN_STATES = {"dead", "alive", "event", "censored"}
_CODE_AND_LABEL = re.compile(r"(\d) ?[-:=.)] ?(\D.*)")
_CONFIRM = "Confirm it, or correct it, with --event-value."


class Status(NamedTuple):
    texts: pd.Series
    """Each row's value as the file has it, or NaN."""
    event_values: frozenset[str]
    competing_values: frozenset[str]
    competing_columns: tuple[str, ...]
    """The other columns that ``competing_value`` names, as in died=1."""

    @property
    def event(self) -> pd.Series:
        return self.texts.isin(self.event_values)

    @property
    def competing(self) -> pd.Series:
        return self.texts.isin(self.competing_values)


class _Value(NamedTuple):
    code: str | None
    label: str


def read_status(reader: ColumnReader, config: AnalysisConfig) -> Status:
    """Each row's status, and which values are events and competing events."""
    column = _StatusColumn(reader, config.event)
    elsewhere = [wanted for wanted in config.competing_value if column.names_other_column(wanted)]
    own = [wanted for wanted in config.competing_value if wanted not in elsewhere]
    competing = {value for wanted in own for value in column.matching(wanted)}
    rest = set(column.counts.index) - competing
    if (wanted := config.event_value or config.censored_value) is None:
        events = column.usual_events(rest)
    elif (named := column.matching(wanted)) & competing:
        raise reader.error(config.event, f"'{wanted}' cannot be the --competing-value too.")
    else:
        events = named if config.event_value else rest - named
    _warn_of_merged_values(config.event, events, "events")
    _warn_of_merged_values(config.event, rest - events, "censored")
    texts, others = column.texts, []
    for wanted in elsewhere:
        name, rows = _rows_with_value(reader, wanted)
        rows &= texts.isin(rest - events)
        if not rows.any():
            raise reader.error(name, f"no censored patient has the --competing-value {wanted}.")
        texts = texts.mask(rows, texts + f" with {wanted}")
        competing |= set(texts[rows])
        others.append(name)
    return Status(texts, frozenset(events), frozenset(competing), tuple(others))


def _rows_with_value(reader: ColumnReader, wanted: str) -> tuple[str, pd.Series]:
    """The column and the rows that COL=VALUE names. COL=* names the rows that have any value."""
    name, _, value = map(str.strip, wanted.partition("="))
    texts = reader.texts(name := reader.table.find(name))
    if value == "*":
        return name, texts.notna()
    return name, texts.isin(_StatusColumn(reader, name).matching(value))


class _StatusColumn:
    def __init__(self, reader: ColumnReader, name: str) -> None:
        self.reader, self.name, self.texts = reader, name, reader.texts(name)
        self.counts = self.texts.value_counts().sort_index()
        if not 0 < len(self.counts) <= _MOST_VALUES:
            problem = f"it has {len(self.counts)} different values, so it is not a status."
            raise reader.error(name, problem)
        self.description = reader.table.descriptions.get(reader.table.find(name), "")

    def names_other_column(self, wanted: str) -> bool:
        """Whether ``wanted`` has the form COL=VALUE, and is not a value such as 2=dead."""
        return "=" in wanted and wanted.casefold() not in map(str.casefold, self.counts.index)

    def matching(self, wanted: str) -> set[str]:
        """The column's values that ``wanted`` names, by their text, code or label."""
        texts = list(self.counts.index)
        level = (find_level(self.reader, self.name, wanted, texts) or wanted).casefold()
        found = {text for text in texts if text.casefold() == level}
        found = found or {
            t for t in texts if level in map(str.casefold, filter(None, self._value(t)))
        }
        if not found:
            problem = f"no row has the value '{wanted}'. Its values are {self._values()}."
            raise self.reader.error(self.name, problem)
        return found

    def usual_events(self, texts: set[str]) -> set[str]:
        """The values that mark an event, guessed from labels and codes. Refuses if in doubt."""
        values = {text: self._value(text) for text in texts}
        labels = {value.label.casefold() for value in values.values()}
        said = {text: says_event(value.label) for text, value in values.items()}
        if labels <= _PLAIN_STATES or (len(labels) == 2 and set(said.values()) == {True, False}):
            return {text for text in texts if said[text]}
        self._check_name(labels)
        meanings = {text: _meaning(value) for text, value in values.items()}
        if None in meanings.values():
            raise self._needs_flag("it is not clear which value is the event")
        events = {text for text in texts if meanings[text]}
        taken = f"in '{self.name}', {listing(sorted(events))} was taken as the event"
        if marks_event(self.name) is None:
            GUESSED_EVENT_CODING.warn(
                f"{taken}. Files with this column name are coded both ways. {_CONFIRM}"
            )
        elif all(_hint(label) is None for label in labels):
            GUESSED_EVENT_CODING.warn(
                f"{taken}, only because its code is 1: the labels are not known. {_CONFIRM}"
            )
        return events

    def _value(self, text: str) -> _Value:
        for code, label in self.reader.value_labels(self.name).items():
            if label == text:
                return _Value(level_text(code), label)
        if joined := _CODE_AND_LABEL.fullmatch(text):
            return _Value(joined[1], joined[2])
        explained = legend(self.name) or legend(self.description)
        return _Value(text, explained[text]) if text in explained else _Value(None, text)

    def _check_name(self, labels: set[str]) -> None:
        marks = marks_event(self.name)
        # Under a name such as survival_status, yes usually means alive, although 1 seldom does.
        if marks is False or (marks is None and labels & {"yes", "no"}):
            raise self._needs_flag(
                "its name suggests that it marks survival or censoring, not events",
                " If 0 is the event, as in CDISC's CNSR, that is --event-value 0.",
            )
        if not says_event(self.name) and self._described_as_survival():
            raise self._needs_flag(f"its description, '{self.description}', suggests survival")

    def _described_as_survival(self) -> bool:
        # Descriptions such as "Overall survival" or "Censoring indicator" are used both ways.
        loose = re.search(r"(?i)survival|censoring|free|\d", self.description)
        return not loose and says_event(self.description) is False

    def _values(self) -> str:
        counted = (f"{value} ({count} rows)" for value, count in self.counts.items())
        return listing(counted, _MOST_VALUES)

    def _needs_flag(self, cause: str, hint: str = "") -> InputError:
        if len(self.counts) > 2:
            hint += " Name a competing event with --competing-value, an unknown with --missing."
        return self.reader.error(
            self.name,
            f"{cause}. Its values are {self._values()}. Name the event with --event-value, or the "
            f"censored value with --censored-value.{hint}",
        )


def _hint(label: str) -> bool | None:
    """Whether a status label such as "yes" or "No fracture" suggests an event; None if unclear.

    This is weak evidence, and serves only to confirm or contradict the value's 0/1 code.
    """
    if (answered := answer(label)) is not None:
        return answered
    said = says_event(label)
    return False if said is None and denies(label) else said


def _meaning(value: _Value) -> bool | None:
    """Whether a yes/no or 0/1 status value means an event.

    The result is None for any other value, and for one whose label contradicts its code.
    """
    if value.label.casefold() in ANSWERS:
        return ANSWERS[value.label.casefold()]
    by_code = ANSWERS.get(value.code or "")
    return by_code if _hint(value.label) in (None, by_code) else None


def _warn_of_merged_values(name: str, values: set[str], meaning: str) -> None:
    if len({value.casefold() for value in values}) > 1:
        risk = "the RMST describes a world without it, and overstates the time lost"
        MERGED_STATUS_VALUES.warn(
            f"in '{name}', the values {listing(sorted(values))} all count as {meaning}. If one is "
            f"a competing event, {risk if meaning == 'censored' else 'it was added to the event'}: "
            "name it with --competing-value.",
            meaning,
        )


def warn_of_events_at_the_end(config: AnalysisConfig, time: pd.Series, event: pd.Series) -> None:
    """Warns that the status may be reversed if many patients share the longest time, all as events.

    Those patients have probably reached the end of the study, and should be censored.
    """
    last = time == time.max()
    guessed = config.event_value is None and config.censored_value is None
    if guessed and last.sum() >= max(5, 0.03 * len(time)) and event[last].all() and not event.all():
        REVERSED_EVENT_CODING.warn(
            f"all {last.sum()} patients with the longest time, {time.max():g}, count as events, "
            f"though a study's end censors. '{config.event}' may be coded the other way. {_CONFIRM}"
        )
