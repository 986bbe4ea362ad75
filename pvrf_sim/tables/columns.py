"""Gives each column of a table its type: numbers, a category or dates."""

import re
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from pvrf_sim.basics.errors import InputError, WarningKind, listing
from pvrf_sim.tables.cells import Cell, Cells, is_blank, read_cells
from pvrf_sim.tables.dates import (
    coarser_than_day,
    date_in_days,
    day_orders,
    has_time_of_day,
    looks_like_date,
)
from pvrf_sim.tables.numbers import Readings, is_qualified_number, level_text, number_text
from pvrf_sim.tables.table import Table, tidy

LABELLED_NUMBERS = WarningKind("labelled_numbers")
SHARED_LABEL = WarningKind("shared_label")

NAME_AS_MISSING = "Correct it, or name it with --missing."

_MANY_VALUES = 10
# Matches a grade or stage such as 3, 3A, 1b2, 1mi or 4+. The suffixes O and l are excluded, since
# they are typing errors for 0 and 1.
_GRADE = re.compile(r"\d(?:(?![Ool])[^\W\d_]\d?|mi|\+)?")


class ColumnReader:
    """Reads a table's columns by the user's names for them. A missing value becomes NaN."""

    def __init__(
        self, table: Table, missing: Iterable[str] = (), decimal: str | None = None
    ) -> None:
        self.table = table
        self._declared_missing = {form for text in missing for form in (text, level_text(text))}
        self._decimal = decimal
        self._cells: dict[tuple[str, ...], Cells] = {}
        self._readings: dict[str, Readings] = {}

    def cells(self, name: str, keep: Collection[str] = ()) -> Cells:
        """A column's distinct values and codes. A text in ``keep``, such as NA, is not missing."""
        own = self.table.find(name)
        if (key := (own, *keep)) not in self._cells:
            labels = self.value_labels(name)
            try:
                self._cells[key] = read_cells(
                    self.table.cells[own], lambda cell: self._is_missing(cell, labels, keep)
                )
            except TypeError as error:
                raise self.error(name, "it holds lists or records, not single values.") from error
        return self._cells[key]

    def _is_missing(self, cell: Cell, labels: dict[Any, str], keep: Collection[str]) -> bool:
        if not self._declared_missing:
            return isinstance(cell, str) and is_blank(cell) and cell not in keep
        text = cell if isinstance(cell, str) else number_text(cell)
        spellings = {text, labels.get(cell), level_text(text)}
        return text not in keep and (is_blank(text) or bool(self._declared_missing & spellings))

    def value_labels(self, name: str) -> dict[Any, str]:
        labels = self.table.value_labels.get(self.table.find(name), {})
        return {code: tidy(label) for code, label in labels.items()}

    def holds_dates(self, name: str) -> bool:
        values = self.cells(name).values
        return sum(map(looks_like_date, values[~self._read(name).numeric])) > len(values) / 2

    def holds_numbers(self, name: str) -> bool:
        """Whether a column is meant to be numeric, even if some of its cells are not numbers."""
        if isinstance(self.table.cells[self.table.find(name)].dtype, pd.CategoricalDtype):
            return False
        cells, labels, numeric = self.cells(name), self.value_labels(name), self._read(name).numeric
        if labels and all(cell in labels for cell in cells.values):
            return False
        if not numeric.all() and all(_GRADE.fullmatch(level_text(c)) for c in cells.values):
            return False
        if numeric.any() and max(numeric.mean(), np.average(numeric, weights=cells.counts)) >= 0.5:
            return True
        qualified = sum(is_qualified_number(str(cell)) for cell in cells.values)
        return qualified > max(_MANY_VALUES, len(numeric) / 2)

    def numbers(self, name: str, remedy: str = NAME_AS_MISSING) -> pd.Series:
        """A column as numbers. A non-numeric value is refused, with ``remedy`` as the advice."""
        cells = self.cells(name)
        values = self._read(name).under[self._decimal_mark(name)]
        if (bad := ~np.isfinite(values)).any():
            n_others = cells.counts[bad].sum() - 1
            others = f" (nor are {n_others} more cells)" if n_others else ""
            raise self.cell_error(name, bad.argmax(), f"is not a finite number{others}. {remedy}")
        self._warn_of_labelled_numbers(name, values)
        return self.series(name, cells.spread(values, float))

    def dates(self, names: Sequence[str]) -> list[pd.Series]:
        """Date columns as days since the year 1. All are read day first, or all month first."""
        texts = {name: list(map(level_text, self.cells(name).values)) for name in names}
        for name in names:
            for code, period in enumerate(map(coarser_than_day, texts[name])):
                if period:
                    problem = (
                        f"names a {period}, not a day. Give the time as a number of {period}s."
                    )
                    raise self.cell_error(name, code, problem)
        # Dates are converted to UTC only if every column has times of day. Otherwise the local
        # calendar day is used.
        in_utc = len(names) > 1 and all(any(map(has_time_of_day, each)) for each in texts.values())
        readings = [
            [
                self.converted(
                    name, [date_in_days(t, day_first, in_utc) for t in texts[name]], "a date"
                )
                for name in names
            ]
            for day_first in day_orders(chain(*texts.values()))
        ]
        if not all(map(pd.Series.equals, readings[0], readings[-1])):
            raise self.error(
                names[0],
                "no date shows whether the day or the month comes first. Write them as 2024-03-01.",
            )
        return readings[0]

    def converted(self, name: str, numbers: list[float], kind: str) -> pd.Series:
        """Builds a column from one number per distinct value. NaN is refused as not ``kind``."""
        if (bad := np.isnan(numbers)).any():
            raise self.cell_error(name, bad.argmax(), f"is not {kind}. {NAME_AS_MISSING}")
        return self.series(name, self.cells(name).spread(numbers, float))

    def rough_numbers(self, name: str) -> np.ndarray:
        """A column as numbers, with NaN instead of an error for a value that is not a number."""
        readings = self._read(name)
        values = readings.under[self._decimal or min(readings.marks_shown, default=".")]
        return self.cells(name).spread(np.where(np.isfinite(values), values, np.nan), float)

    def level_names(self, name: str, keep: Collection[str] = ()) -> list[str]:
        """The name of each distinct value: its value label, or else its text."""
        labels = self.value_labels(name)
        return [level_text(labels.get(cell) or cell) for cell in self.cells(name, keep).values]

    def texts(self, name: str, keep: Collection[str] = ()) -> pd.Series:
        """A column as text, with each value replaced by its value label if it has one."""
        cells, levels = self.cells(name, keep), self.level_names(name, keep)
        if self.value_labels(name):
            _warn_of_shared_labels(name, cells.values, levels)
        return self.series(name, cells.spread(levels))

    def verbatim(self, name: str) -> pd.Series:
        """Each cell as the file has it, so that 007 and a number of 18 digits stay as they are."""
        column = self.table.cells[self.table.find(name)].astype(object).dropna()
        texts = column.map(lambda c: f"{c:.0f}" if isinstance(c, float) and c % 1 == 0 else tidy(c))
        return texts.reindex(self.table.cells.index).rename(name)

    def series(self, name: str, values: np.ndarray) -> pd.Series:
        return pd.Series(values, self.table.cells.index, name=name)

    def error(self, name: str, problem: str, row: object = None) -> InputError:
        place = "" if row is None else f", row {row}"
        return InputError(f"{self.table.name}{place}, column '{name}': {problem}")

    def cell_error(self, name: str, code: int | np.integer, problem: str) -> InputError:
        """An error that quotes one of the column's values, at the first row that has it."""
        cells = self.cells(name)
        row = self.table.cells.index[np.argmax(cells.codes == code)]
        return self.error(name, f"'{level_text(cells.values[code])}' {problem}", row)

    def _read(self, name: str) -> Readings:
        if (own := self.table.find(name)) not in self._readings:
            self._readings[own] = Readings.of(self.cells(name).values)
        return self._readings[own]

    def _decimal_mark(self, name: str) -> str:
        readings, values = self._read(name), self.cells(name).values
        if self._decimal or not readings.unclear.any():
            return self._decimal or "."
        if len(shown := set(own := readings.marks_shown) or self._marks_in_file) == 1:
            return min(shown)
        if self.table.separator in (",", " ") and "," not in "".join(values[readings.unclear]):
            return "."
        if len(own) > 1:
            problem = f"has a decimal comma, but '{values[own['.']]}' has a point. Use one."
            raise self.cell_error(name, own[","], problem)
        problem = "could be a decimal or thousands. Give --decimal (`decimal` in a config)."
        raise self.cell_error(name, readings.unclear.argmax(), problem)

    @cached_property
    def _marks_in_file(self) -> set[str]:
        """The decimal marks of the columns that hold nothing but numbers."""
        readings = map(self._read, self.table.simple_columns)
        return {mark for each in readings if each.numeric.all() for mark in each.marks_shown}

    def _warn_of_labelled_numbers(self, name: str, values: np.ndarray) -> None:
        used = [
            f"{number_text(code)} = {label}"
            for code, label in self.value_labels(name).items()
            if not isinstance(code, str) and code in values
        ]
        if used:
            LABELLED_NUMBERS.warn(
                f"'{name}' was read as numbers, though some have labels ({listing(used)}). "
                "If these stand for unknown values, name them with --missing.",
                name,
            )


def _warn_of_shared_labels(name: str, codes: np.ndarray, levels: list[str]) -> None:
    under: dict[str, list[str]] = {}
    for code, level in zip(codes, levels, strict=True):
        under.setdefault(level, []).append(level_text(code))
    for level, shared in under.items():
        if len(shared) > 1:
            SHARED_LABEL.warn(
                f"in '{name}', the codes {listing(sorted(shared))} have the same label, '{level}', "
                "and were merged into one level. If they differ, correct the label in the file.",
                f"{name}: {level}",
            )
