"""A table as its file holds it, before any column is given a type."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvrf_sim.basics.errors import InputError, suggestion

MAX_BYTES = 100 * 2**20
MAX_ROWS = 200_000
MAX_CELLS = 20_000_000
ROW_NAMES = "row.names"
"""The column that holds R's row names."""


class ReadOptions(NamedTuple):
    expected: tuple[str, ...]
    """The column names that the table must have, by which its header row is found."""
    encoding: str | None = None
    sheet: str | None = None


def tidy(text: object) -> str:
    """Text without the padding and invisible marks that a reader of the file cannot see."""
    visible = str(text).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(unicodedata.normalize("NFC", visible).split())


def fold(text: object) -> str:
    return tidy(text).casefold()


def words(text: object) -> list[str]:
    """The words of a name or label, in lower case and without accents: OSStatus is os, status."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", str(text))
    return re.findall(r"[^\W_]+", unaccented(spaced.casefold()))


def unaccented(text: str) -> str:
    parts = unicodedata.normalize("NFKD", text)
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", parts))


def with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with each named level of its index as a column."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame


def check_bytes(name: str, n_bytes: int) -> None:
    if n_bytes > MAX_BYTES:
        raise InputError(
            f"{name} is larger than the limit of {MAX_BYTES >> 20} MiB. "
            "Save only the rows and columns that the analysis needs."
        )


def check_size(name: str, n_rows: int, n_columns: int) -> None:
    if n_rows > MAX_ROWS or n_rows * n_columns > MAX_CELLS:
        raise InputError(
            f"{name} is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. "
            "Save only the rows and columns that the analysis needs."
        )


@dataclass
class Table:
    name: str
    cells: pd.DataFrame
    """The table's values, indexed by the row numbers that the user's own program shows."""
    separator: str | None = None
    value_labels: Mapping[str, Mapping[float, str]] = field(default_factory=dict)
    descriptions: Mapping[str, str] = field(default_factory=dict)
    """Each column's description, which SAS, Stata and SPSS call its variable label."""
    row_labels: tuple[str, ...] = (ROW_NAMES,)
    """Columns that only label the rows, such as a data frame's index."""

    def __post_init__(self) -> None:
        names = [tidy(name) for name in self.cells.columns]
        self.cells = self.cells.set_axis(
            [name or f"column {place}" for place, name in enumerate(names, start=1)], axis=1
        )
        if self.cells.empty:
            raise InputError(f"{self.name} has no rows of data.")

    @classmethod
    def numbered(cls, name: str, frame: pd.DataFrame, **details: Any) -> "Table":
        """A table whose rows count from 1, as SAS, Stata and SPSS count observations."""
        check_size(name, *frame.shape)
        return cls(name, frame.set_axis(np.arange(1, len(frame) + 1)), **details)

    @classmethod
    def of_frame(cls, frame: pd.DataFrame) -> "Table":
        whole = with_named_index(frame)
        labels = tuple(map(tidy, whole.columns[: whole.shape[1] - frame.shape[1]]))
        return cls.numbered("the data frame", whole, row_labels=labels)

    def only(self, rows: np.ndarray) -> "Table":
        return replace(self, cells=self.cells[rows])

    @cached_property
    def simple_columns(self) -> list[str]:
        """The columns whose name is unique, and whose values are neither lists nor records."""
        repeated = self.cells.columns.duplicated(keep=False)
        return [
            str(name)
            for (name, column), twice in zip(self.cells.items(), repeated, strict=True)
            if not twice and (column.dtype != object or _holds_scalars(column.to_numpy()))
        ]

    @cached_property
    def _by_folded_name(self) -> dict[str, list[str]]:
        names: dict[str, list[str]] = {}
        for name in self.cells.columns:
            names.setdefault(fold(name), []).append(name)
        return names

    def find(self, wanted: str) -> str:
        """The table's own name for a column, whatever its case and padding."""
        names, alike = self.cells.columns, self._by_folded_name.get(fold(wanted), [])
        found = [name for name in alike if name == tidy(wanted)] or alike
        if not found:
            raise InputError(f"{self.name} has no column '{wanted}'. {suggestion(wanted, names)}")
        if len(found) > 1:
            raise InputError(
                f"{self.name} has {len(found)} columns named '{wanted}'. Rename all but one."
            )
        return found[0]


def _holds_scalars(cells: np.ndarray) -> bool:
    return not any(issubclass(kind, list | dict | set | np.ndarray) for kind in {*map(type, cells)})
