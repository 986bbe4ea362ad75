"""The user's table with its outcome and arms, against which the checks compare each column."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.stats import rankdata

from pvrf_sim.analysis.cohort.checks.identifiers import searched_columns
from pvrf_sim.tables.columns import ColumnReader
from pvrf_sim.tables.table import words


@dataclass(frozen=True)
class CheckedTable:
    """The table's rows that have a time, a status and an arm. Each array has one item per row."""

    reader: ColumnReader
    roles: dict[str, str]
    """The role, such as ``time``, of each column that the user named in an option."""
    identifiers: list[str]
    """The columns that may identify the patient of each row."""
    time_unit: str | None
    rows: np.ndarray
    """The positions of these rows in the table."""
    time: np.ndarray
    event: np.ndarray
    censored: np.ndarray
    """True where neither the event nor a declared competing event ended follow-up."""
    status: np.ndarray
    """An integer code for each row's value in the status column. ``arm`` is coded likewise."""
    arm: np.ndarray | None
    entry: np.ndarray | None
    cluster: np.ndarray | None
    """An integer code for each cluster."""
    second_times: frozenset[str] = frozenset()
    """The columns that hold the time of another event, such as a relapse or an operation."""
    event_records: frozenset[str] = frozenset()
    """The columns that say whether another event happened during follow-up, or describe it."""

    def only(self, chosen: np.ndarray) -> "CheckedTable":
        keys = ("rows", "time", "event", "censored", "status", "arm", "entry", "cluster")
        arrays = {key: getattr(self, key) for key in keys}
        return replace(self, **{key: a[chosen] for key, a in arrays.items() if a is not None})

    def column_of(self, role: str) -> str | None:
        return next((name for name, own in self.roles.items() if own == role), None)

    def codes(self, name: str) -> np.ndarray:
        """An integer for each distinct value of a column, and -1 for a missing value."""
        return self.reader.cells(name).codes[self.rows]

    def numbers(self, name: str) -> np.ndarray:
        """A column as numbers, with NaN for any value that is not a number."""
        return self.reader.rough_numbers(name)[self.rows]

    def levels(self, name: str) -> list[str]:
        """The names of a column's distinct values, in the order of their codes."""
        return self.reader.level_names(name)

    def has_level(self, name: str, level: str) -> np.ndarray:
        return self.codes(name) == self.levels(name).index(level)

    def repeats_text(self, name: str) -> str:
        counts = self.reader.cells(name).counts
        return f"'{name}' repeats, with {len(counts)} different values in {counts.sum()} rows"

    @cached_property
    def free_columns(self) -> list[str]:
        """The columns that the checks search: those not named as the time, the status and so on."""
        return searched_columns(self.reader, self.roles)

    @cached_property
    def by_time(self) -> np.ndarray:
        """Row indices by ascending time. Ties are shuffled, so that the file's order is ignored."""
        return np.lexsort((np.random.default_rng(0).random(len(self.time)), self.time))

    @cached_property
    def by_outcome(self) -> np.ndarray:
        """Row indices with the non-events first and then the events, each by ascending time."""
        return self.by_time[np.argsort(self.event[self.by_time], kind="stable")]


def pair_codes(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A distinct integer for each combination of two codes."""
    return first.astype(np.int64) * (int(second.max()) + 2) + second + 1


def is_same_within(codes: np.ndarray, groups: np.ndarray) -> bool:
    """Whether all rows of a group have the same code."""
    return len(np.unique(pair_codes(groups, codes))) == len(np.unique(groups))


def rank_correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Spearman's correlation in the rows that have both values; 0 where it is undefined."""
    known = ~np.isnan(first + second)
    if known.sum() < 3 or not (np.ptp(first[known]) and np.ptp(second[known])):
        return 0.0
    return np.corrcoef(rankdata(first[known]), rankdata(second[known]))[0, 1]


def name_in_words(name: str) -> str:
    """A column's name as lower-case words with spaces between them."""
    return " ".join(words(name))
