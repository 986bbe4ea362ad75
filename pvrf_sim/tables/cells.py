"""A column's values in one form for all file types: each is a number, a text or missing."""

import datetime
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvrf_sim.tables.numbers import without_single_precision
from pvrf_sim.tables.table import tidy

Cell = float | str

_MISSING = frozenset({"", ".", "na", "n/a", "nan", "null", "<na>"})
# Matches a spreadsheet's error values in any language: #DIV/0!, #WERT!, #¿NOMBRE?, #N/D, #NV.
_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/.]*[!?]|#\w/\w|#nv|err:5\d\d")


class Cells(NamedTuple):
    """A column as its distinct values and a code for each row, so each value is parsed once."""

    codes: np.ndarray
    """Each row's position in ``values``, or -1 where it is missing."""
    values: np.ndarray

    @property
    def counts(self) -> np.ndarray:
        return np.bincount(self.codes + 1, minlength=len(self.values) + 1)[1:]

    def spread(self, values: Any, dtype: type = object) -> np.ndarray:
        """Expands an array with an item per distinct value to one per row; NaN where missing."""
        return np.append(np.asarray(values, dtype), np.nan)[self.codes]


def read_cells(column: pd.Series, is_missing: Callable[[Cell], bool]) -> Cells:
    codes, stored = pd.factorize(column)
    if isinstance(stored, pd.CategoricalIndex):
        stored = stored.astype(stored.categories.dtype)
    if stored.dtype.kind == "f":
        cells: list[Cell] = without_single_precision(np.asarray(stored)).tolist()
    else:
        cells = [_cell(value) for value in stored.tolist()]
    merged, values = pd.factorize(np.array([None if is_missing(c) else c for c in cells], object))
    return Cells(np.append(merged, -1).astype(np.int32)[codes], values)


def is_blank(text: str) -> bool:
    """Whether a text stands for a missing value, as NA, a full stop and #DIV/0! do."""
    text = text.lower()
    return text in _MISSING or (text[0] in "#e" and _ERROR.fullmatch(text) is not None)


def _cell(value: Any) -> Cell:
    if not isinstance(value, str):
        if isinstance(value, bool | np.bool_):
            return str(value).lower()
        if isinstance(value, pd.Timedelta | np.timedelta64):
            return float(pd.Timedelta(value).to_timedelta64() / np.timedelta64(1, "D"))
        # Python's timedelta is converted directly, since it may be too long for pandas' type.
        if isinstance(value, datetime.timedelta):
            return value / datetime.timedelta(days=1)
        if isinstance(value, int) and abs(value) > 2**53:
            # Such a long integer stays text, since two identifiers could round to the same float.
            return str(value)
        if isinstance(value, int | float | Decimal | np.number):
            return float(value)
        if isinstance(value, datetime.date):
            return value.isoformat()
    text = tidy(value.decode(errors="replace") if isinstance(value, bytes) else value)
    return text.lower() if text.lower() in ("true", "false") else text
