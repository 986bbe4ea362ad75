"""Gives each column of a table its type: numbers, a category or dates."""

import datetime
import re
import warnings
from collections.abc import Collection, Iterable
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pvrf_sim.errors import DataWarning, InputError, listing
from pvrf_sim.tables.numbers import (
    is_number,
    is_qualified_number,
    marks_shown,
    number_text,
    parse_number,
)
from pvrf_sim.tables.table import Table, tidy

_MISSING = frozenset({"", ".", "na", "n/a", "#n/a", "nan", "null", "<na>"})
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d\d){1,2}|\d{4}-[01]\d"
    rf"|\d\d?[-. ]*{_MONTH}[-, ]*\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}})(?:[T :,]+\d\d?:\d\d.*)?",
    re.IGNORECASE,
)
_MANY_VALUES = 10


def _cell(value: Any) -> float | str:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, int | float | Decimal | np.number):
        return float(value)
    if isinstance(value, datetime.date):
        return value.isoformat()
    text = tidy(value.decode(errors="replace") if isinstance(value, bytes) else value)
    return text.lower() if text.lower() in ("true", "false") else text


class ColumnReader:
    """Reads a table's columns by the user's names for them. A missing value becomes NaN."""

    def __init__(
        self, table: Table, missing: Iterable[str] = (), decimal: str | None = None
    ) -> None:
        self.table = table
        self._declared_missing = {tidy(text) for text in missing}
        self._decimal = decimal

    def cells(self, name: str, keep: Collection[str] = ()) -> pd.Series:
        """Each cell as a float, as text or as NaN. Texts in ``keep`` are never missing."""
        own = self.table.find(name)
        column = self.table.cells[own]
        try:
            codes, values = pd.factorize(column)
        except TypeError as error:
            raise self.error(name, "it holds lists or records, not single values.") from error
        labels = self.value_labels(name)
        cells = [_cell(value) for value in values]
        cells = [np.nan if self._is_missing(cell, labels, keep) else cell for cell in cells]
        return pd.Series(np.array([*cells, np.nan], object)[codes], column.index, name=name)

    def _is_missing(self, cell: Any, labels: dict[Any, str], keep: Collection[str]) -> bool:
        text = cell if isinstance(cell, str) else number_text(cell)
        if text in keep:
            return False
        if text.lower() in _MISSING or not self._declared_missing:
            return text.lower() in _MISSING
        spellings = {text, labels.get(cell), _plain_number(text)}
        return not self._declared_missing.isdisjoint(spellings)

    def value_labels(self, name: str) -> dict[Any, str]:
        labels = self.table.value_labels.get(self.table.find(name), {})
        return {code: tidy(label) for code, label in labels.items()}

    def holds_dates(self, name: str) -> bool:
        values = self.cells(name).dropna().unique()
        dates = sum(isinstance(cell, str) and bool(_DATE.fullmatch(cell)) for cell in values)
        return dates > len(values) / 2

    def holds_numbers(self, name: str) -> bool:
        """Whether the column is meant as numbers, even if some cells are not."""
        if isinstance(self.table.cells[self.table.find(name)].dtype, pd.CategoricalDtype):
            return False
        counts = self.cells(name).value_counts()
        labels = self.value_labels(name)
        if labels and all(cell in labels for cell in counts.index):
            return False
        numeric = np.array([not isinstance(cell, str) or is_number(cell) for cell in counts.index])
        if numeric.any() and max(numeric.mean(), counts[numeric].sum() / counts.sum()) >= 0.5:
            return True
        qualified = sum(is_qualified_number(str(cell)) for cell in counts.index)
        return qualified > max(_MANY_VALUES, len(counts) / 2)

    def numbers(self, name: str) -> pd.Series:
        cells = self.cells(name)
        texts = [cell for cell in cells.dropna().unique() if isinstance(cell, str)]
        mark = self._decimal_mark(name, cells, texts)
        parsed = {text: parse_number(text, mark) for text in texts}
        values = cells.map(lambda cell: parsed.get(cell, cell)).astype(float)
        if len(bad := cells[cells.notna() & ~np.isfinite(values)]):
            others = f" (nor are {len(bad) - 1} more cells)" if len(bad) > 1 else ""
            raise self.error(
                name,
                f"'{bad.iloc[0]}' is not a finite number{others}. Correct it; or, in an analysis "
                "config, list it under `missing` or give the column's `levels`.",
                bad.index[0],
            )
        self._point_out_labels(name, values)
        return values

    def texts(self, name: str, keep: Collection[str] = ()) -> pd.Series:
        """Each cell as the name of a level: its value label, or else its text."""
        cells, labels = self.cells(name, keep), self.value_labels(name)
        values = cells.dropna().unique()
        names = {
            cell: labels.get(cell) or (cell if isinstance(cell, str) else number_text(cell))
            for cell in values
        }
        return cells.map({cell: _plain_number(text) for cell, text in names.items()})

    def error(self, name: str, problem: str, row: object = None) -> InputError:
        place = "" if row is None else f", row {row}"
        return InputError(f"{self.table.name}{place}, column '{name}': {problem}")

    def _decimal_mark(self, name: str, cells: pd.Series, texts: list[str]) -> str:
        unclear = [text for text in texts if parse_number(text, ".") != parse_number(text, ",")]
        if self._decimal or not unclear:
            return self._decimal or "."
        shown = marks_shown(unclear) or self._marks_in_file
        if len(shown) == 1:
            return next(iter(shown))
        if self.table.separator in (",", " ") and not any("," in text for text in unclear):
            return "."
        if len(own := marks_shown(unclear)) > 1:
            text, problem = own[","], f"has a decimal comma, but '{own['.']}' has a point. Use one."
        else:
            text = unclear[0]
            problem = (
                "could be a decimal or thousands. "
                "Set `decimal` to '.' or ',' in an analysis config."
            )
        raise self.error(name, f"'{text}' {problem}", cells.index[cells == text][0])

    @cached_property
    def _marks_in_file(self) -> dict[str, str]:
        """The decimal marks of the columns that hold nothing but numbers."""
        shown: dict[str, str] = {}
        for _, column in self.table.cells.items():
            texts = {tidy(cell) for cell in column if isinstance(cell, str)}
            if all(text.lower() in _MISSING or is_number(text) for text in texts):
                shown |= marks_shown(texts)
        return shown

    def _point_out_labels(self, name: str, values: pd.Series) -> None:
        used = [
            f"{number_text(code)} = {label}"
            for code, label in self.value_labels(name).items()
            if not isinstance(code, str) and (values == code).any()
        ]
        if used:
            warnings.warn(
                f"'{name}' was read as numbers, though some have labels ({listing(used)}). "
                "If these stand for unknown values, list them under `missing` in a config.",
                DataWarning,
                stacklevel=2,
            )


def _plain_number(text: str) -> str:
    """1.0 and 1,0 name the level 1, and 0,5 the level 0.5, as they would in a typed file."""
    if re.fullmatch(r"-?\d+[.,]0{1,2}|-?\d+[.,]0{4,}|-?\d+,\d\d?", text):
        return number_text(float(text.replace(",", ".")))
    return text
