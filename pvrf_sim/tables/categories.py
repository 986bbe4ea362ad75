"""Turns a column into a category, with its levels in a definite order."""

import re
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from pvrf_sim.basics.errors import Severity, WarningKind, listing, suggestion
from pvrf_sim.tables.columns import ColumnReader
from pvrf_sim.tables.numbers import number_text, parse_number
from pvrf_sim.tables.table import fold, tidy

LEVELS_DIFFER_IN_CASE = WarningKind("levels_differ_in_case", Severity.NOTICE)


def read_category(
    reader: ColumnReader, name: str, levels: Sequence[str] | None = None, ordered: bool = False
) -> pd.Series:
    """A column as a category, ordered by ``levels``, else as in the file, else by name."""
    texts = reader.texts(name, keep=levels or ())
    stored = reader.table.cells[reader.table.find(name)].dtype
    if levels is not None:
        texts = _as_declared(reader, name, texts, levels)
    elif isinstance(stored, pd.CategoricalDtype) and stored.ordered:
        codes = reader.table.cells[reader.table.find(name)].cat.codes
        levels, ordered = list(texts[codes.sort_values().index].dropna().unique()), True
    else:
        levels = sorted(texts.dropna().unique(), key=_natural_order)
        _warn_of_respellings(name, levels)
    return texts.astype(pd.CategoricalDtype(levels, ordered))


def find_level(reader: ColumnReader, name: str, wanted: str, levels: Sequence[str]) -> str | None:
    """The level that the user's text names, in any case or by its numeric code; else None."""
    text = tidy(wanted)
    if text in levels:
        return text
    if (number := parse_number(text, ".")) is not None:
        text = reader.value_labels(name).get(number, number_text(number))
    found = [level for level in levels if fold(level) == fold(text)]
    return found[0] if len(found) == 1 else None


def _as_declared(
    reader: ColumnReader, name: str, texts: pd.Series, levels: Sequence[str]
) -> pd.Series:
    present = list(texts.dropna().unique())
    spelling = {find_level(reader, name, level, present): level for level in levels}
    for text in present:
        if (level := find_level(reader, name, text, levels) or spelling.get(text)) is None:
            problem = f"'{text}' is not among the config's `levels`. {suggestion(text, levels)}"
            raise reader.error(name, problem, texts.index[texts == text][0])
        spelling[text] = level
    return texts.map({text: spelling[text] for text in present})


def _natural_order(level: str) -> tuple[object, ...]:
    """A sort key that orders numbers by value, also within text: T2 before T10."""
    number = parse_number(level, ".")
    parts = re.split(r"([0-9]+)", level.casefold())
    words = [float(part) if place % 2 else part for place, part in enumerate(parts)]
    return number is None, number or 0, words, level


def _warn_of_respellings(name: str, levels: Sequence[str]) -> None:
    counts = Counter(map(fold, levels))
    if alike := [level for level in levels if counts[fold(level)] > 1]:
        LEVELS_DIFFER_IN_CASE.warn(
            f"'{name}' has levels that differ only in case, and were kept apart: {listing(alike)}. "
            "To merge them, correct the file, or give the column's `levels` in a config.",
            name,
        )
