"""A table as its file holds it, before any column is given a type."""

import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from pvrf_sim.errors import InputError, suggestion

MAX_BYTES = 100 * 2**20
MAX_ROWS = 200_000
MAX_CELLS = 20_000_000


class ReadOptions(NamedTuple):
    expected: tuple[str, ...]
    """Columns that the table must have. They show where its header is."""
    encoding: str | None = None
    sheet: str | None = None


def tidy(text: object) -> str:
    """Text without the padding and invisible marks that a reader of the file cannot see."""
    visible = str(text).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(unicodedata.normalize("NFC", visible).split())


def fold(text: object) -> str:
    return tidy(text).casefold()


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
    """The index is the row's number as the user's own program shows it."""
    separator: str | None = None
    value_labels: Mapping[str, Mapping[float, str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        names = [tidy(name) for name in self.cells.columns]
        self.cells = self.cells.set_axis(
            [name or f"column {place}" for place, name in enumerate(names, start=1)], axis=1
        )
        if self.cells.empty:
            raise InputError(f"{self.name} has no rows of data.")

    @classmethod
    def numbered(
        cls, name: str, frame: pd.DataFrame, labels: Mapping[str, Mapping[float, str]] | None = None
    ) -> "Table":
        """A table whose rows count from 1, as SAS, Stata and SPSS count observations."""
        check_size(name, *frame.shape)
        return cls(name, frame.set_axis(np.arange(1, len(frame) + 1)), value_labels=labels or {})

    def find(self, wanted: str) -> str:
        """The table's own name for a column, whatever its case and padding."""
        names = list(self.cells.columns)
        found = [name for name in names if name == tidy(wanted)]
        found = found or [name for name in names if fold(name) == fold(wanted)]
        if not found:
            raise InputError(f"{self.name} has no column '{wanted}'. {suggestion(wanted, names)}")
        if len(found) > 1:
            raise InputError(
                f"{self.name} has {len(found)} columns named '{wanted}'. Rename all but one."
            )
        return found[0]
