"""What the checks hold a column against."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pvrf_sim.tables.columns import ColumnReader


@dataclass(frozen=True)
class Facts:
    """The arrays have an item for each of ``rows``."""

    reader: ColumnReader
    roles: dict[str, str]
    identifiers: list[str]
    """The columns that may say which rows are one patient's."""
    rows: np.ndarray
    """The positions of the table's rows that have a time, a status and an arm."""
    time: np.ndarray
    event: np.ndarray
    status: np.ndarray
    """A code for each value of the status column, as ``arm`` has for each arm."""
    arm: np.ndarray | None
    entry: np.ndarray | None
    cluster: np.ndarray | None
    """A code for each cluster."""

    def only(self, chosen: np.ndarray) -> "Facts":
        keys = ("rows", "time", "event", "status", "arm", "entry", "cluster")
        arrays = {key: getattr(self, key) for key in keys}
        return replace(self, **{key: a[chosen] for key, a in arrays.items() if a is not None})

    def codes(self, name: str) -> np.ndarray:
        return self.reader.cells(name).codes[self.rows]

    def numbers(self, name: str) -> np.ndarray:
        return self.reader.rough_numbers(name)[self.rows]

    def repeats_text(self, name: str) -> str:
        counts = self.reader.cells(name).counts
        return f"'{name}' repeats, with {len(counts)} different values in {counts.sum()} rows"

    @cached_property
    def by_time(self) -> np.ndarray:
        """The order of the times. Ties are shuffled, since the file may be sorted by anything."""
        return np.lexsort((np.random.default_rng(0).random(len(self.time)), self.time))

    @cached_property
    def by_outcome(self) -> np.ndarray:
        """The censored in the order of their times, then the events in theirs."""
        return self.by_time[np.argsort(self.event[self.by_time], kind="stable")]


def joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """One code for each pair of codes."""
    return first.astype(np.int64) * (int(second.max()) + 2) + second + 1


def is_same_within(codes: np.ndarray, groups: np.ndarray) -> bool:
    """Whether all rows of a group have the same code."""
    return len(np.unique(joined(groups, codes))) == len(np.unique(groups))
