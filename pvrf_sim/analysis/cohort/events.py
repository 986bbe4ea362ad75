"""Decides which values of the status column are events. It never guesses the direction."""

import re
import warnings
from typing import NamedTuple

import pandas as pd

from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.errors import DataWarning, InputError, listing
from pvrf_sim.tables.categories import find_level
from pvrf_sim.tables.columns import ColumnReader
from pvrf_sim.tables.numbers import number_text

# These answer the question that the column's name asks, so the name sets their direction.
_ANSWERS = {"1": True, "0": False, "true": True, "false": False, "yes": True, "no": False}
_STATES = {"dead": True, "alive": False, "event": True, "censored": False}
_MARKS_CENSORING = re.compile(r"cnsr|censor|zensi|alive|surviv(ed|or)|(event|disease).?free")
_MOST_VALUES = 20


class Events(NamedTuple):
    texts: pd.Series
    """Each row's value as the file has it, or NaN."""
    event_values: frozenset[str]
    competing_values: frozenset[str]


def read_events(reader: ColumnReader, config: AnalysisConfig) -> Events:
    name, event_value, censored_value = config.event, config.event_value, config.censored_value
    texts = reader.texts(name)
    counts = texts.value_counts().sort_index()
    if counts.empty or len(counts) > _MOST_VALUES:
        raise reader.error(name, f"it has {len(counts)} different values, so it is not a status.")
    competing = set().union(*(_matching(reader, name, counts, v) for v in config.competing_value))
    counts = counts.drop(list(competing))
    if event_value is not None:
        events = _matching(reader, name, counts, event_value)
        _point_out_lumping(name, set(counts.index) - events, "censored")
    elif censored_value is not None:
        events = set(counts.index) - _matching(reader, name, counts, censored_value)
        _point_out_lumping(name, events, "events")
    else:
        events = _usual_coding(reader, name, counts)
    return Events(texts, frozenset(events), frozenset(competing))


def _found(counts: pd.Series) -> str:
    return listing((f"{value} ({count} rows)" for value, count in counts.items()), _MOST_VALUES)


def _matching(reader: ColumnReader, name: str, counts: pd.Series, wanted: str) -> set[str]:
    level = find_level(reader, name, wanted, list(counts.index)) or wanted
    if matches := {text for text in counts.index if text.casefold() == level.casefold()}:
        return matches
    raise reader.error(name, f"no row has the value '{wanted}'. Its values are {_found(counts)}.")


def _usual_coding(reader: ColumnReader, name: str, counts: pd.Series) -> set[str]:
    codes = {
        label: code if isinstance(code, str) else number_text(code)
        for code, label in reader.value_labels(name).items()
    }
    words = {text: text.casefold() for text in counts.index}
    if all(word in _STATES for word in words.values()):
        return {text for text, word in words.items() if _STATES[word]}
    if _MARKS_CENSORING.search(name.casefold()):
        raise _needs_flag(
            reader, name, counts, "its name suggests that it marks censoring, not events",
            " If 0 is the event, as in CDISC's CNSR, that is --event-value 0.",
        )  # fmt: skip
    meanings = {text: _meaning(word, codes.get(text)) for text, word in words.items()}
    if None in meanings.values():
        raise _needs_flag(reader, name, counts, "it is not clear which value is the event")
    events = {text for text, is_event in meanings.items() if is_event}
    if "cens" in re.split(r"[^a-z]+", name.casefold()):
        warnings.warn(
            f"in '{name}', {listing(sorted(events))} was taken as the event. Files with this "
            "column name are coded both ways: confirm it, or correct it, with --event-value.",
            DataWarning,
            stacklevel=2,
        )
    return events


def _meaning(word: str, code: str | None) -> bool | None:
    """Whether a value is an event; its 0/1 code decides unless its label says otherwise."""
    if word in _ANSWERS:
        return _ANSWERS[word]
    by_code = _ANSWERS.get(code or "")
    says_censored = _MARKS_CENSORING.search(word) or re.match(r"(no|non|not|without)\b", word)
    says_event = not says_censored and re.search(r"dea(d|th)|died|event|relapse|recurr|progr", word)
    contradicted = says_censored if by_code else says_event
    return None if contradicted else by_code


def _needs_flag(
    reader: ColumnReader, name: str, counts: pd.Series, cause: str, hint: str = ""
) -> InputError:
    return reader.error(
        name,
        f"{cause}. Its values are {_found(counts)}. Name the event with --event-value, or the "
        "censored value with --censored-value (`event_value`, `censored_value` in a config)."
        + hint,
    )


def _point_out_lumping(name: str, values: set[str], meaning: str) -> None:
    if len({value.casefold() for value in values}) > 1:
        risk = " If one is a competing event, the RMST describes a world without it."
        warnings.warn(
            f"in '{name}', the values {listing(sorted(values))} all count as {meaning}."
            + (risk if meaning == "censored" else ""),
            DataWarning,
            stacklevel=2,
        )
