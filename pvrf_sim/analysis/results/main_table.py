"""The main table of an analysis, from which the page, the terminal and the CSV file are written.

It has a column for each arm. A comparison stands under the arm that is compared with the reference.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from pvrf_sim.analysis.estimates.milestones import BEYOND_FOLLOW_UP, NOT_REACHED
from pvrf_sim.analysis.results.primary import (
    DOUBLY_ROBUST,
    STRATIFIED,
    UNADJUSTED,
    adjusting_method,
    leading_difference,
)
from pvrf_sim.analysis.results.shown import horizon_length
from pvrf_sim.analysis.results.wording import p_statement, rounded, time_decimals
from pvrf_sim.methods.registry import method_label

_NUMBERS = ("estimate", "lower", "upper", "p_value")
_COUNTS = {
    "n": "Patients",
    "n_clusters": "Clusters",
    "n_events": "Events",
    "n_competing": "Competing events",
}


class TableEntry(NamedTuple):
    """One cell of the table: its unrounded numbers, and its value, interval and test as text."""

    numbers: Mapping[str, float | None]
    value: str
    interval: str = ""
    test: str = ""
    note: str | None = None
    """A footnote that says why a number is missing."""

    def __str__(self) -> str:
        return ", ".join(filter(None, [f"{self.value} {self.interval}".strip(), self.test]))


class TableRow(NamedTuple):
    label: str
    entries: Mapping[str, TableEntry]
    """The row's cells, by arm."""
    is_comparison: bool = False
    is_primary: bool = False
    """Whether the row's first cell is the primary estimate."""


class MainTable(NamedTuple):
    arms: list[str]
    reference: str | None
    """The arm with which the others are compared; None without a treatment."""
    sections: Mapping[str, list[TableRow]]
    """The rows by section title. The untitled counts come first, then the primary analysis."""

    @property
    def notes(self) -> list[str]:
        rows = (row for section in self.sections.values() for row in section)
        notes = (entry.note for row in rows for entry in row.entries.values())
        return list(dict.fromkeys(filter(None, notes)))

    def frame(self) -> pd.DataFrame:
        """What main_table.csv holds: a row for each cell."""
        return pd.DataFrame(
            {
                "analysis": title,
                "quantity": row.label,
                "arm": arm,
                "reference": self.reference if row.is_comparison else None,
                **{key: entry.numbers.get(key) for key in _NUMBERS},
                "primary": row.is_primary and arm == self.arms[0],
                "text": str(entry),
                "note": entry.note,
            }
            for title, section in self.sections.items()
            for row in section
            for arm, entry in row.entries.items()
        )


def main_table(shown: Mapping[str, Any]) -> MainTable:
    """Builds the main table from the labelled summary that ``shown_summary`` returns."""
    pairs = {pair["first"]: pair for pair in shown["kaplan_meier_comparisons"]}
    reference = next((pair["second"] for pair in pairs.values()), None)
    arms = [*pairs, reference] if reference else list(shown["kaplan_meier"])
    by_arm, rows = {arm: shown["kaplan_meier"][arm] for arm in arms}, _RowMaker(shown)
    sections = {UNADJUSTED: ("Unadjusted", rows.unadjusted(by_arm, pairs))}
    if stratified := shown["stratified"]:
        title = f"Stratified by {', '.join(stratified['columns'])}"
        within = {arms[0]: stratified}
        sections[STRATIFIED] = (title, [rows.difference(within, STRATIFIED), *rows.hazards(within)])
    if (method := adjusting_method(shown)) and shown["covariates"]:
        title = f"Adjusted: doubly robust, {method_label(method)}"
        sections[DOUBLY_ROBUST] = (title, rows.adjusted(shown["methods"][method]["doubly_robust"]))
    counts = [
        TableRow(label, {arm: _entry({"estimate": by_arm[arm][key]}, 0) for arm in arms})
        for key, label in _COUNTS.items()
        if key in by_arm[arms[0]]
    ]
    leading = sections.pop(shown["primary"]["analysis"])
    return MainTable(arms, reference, dict([("", counts), leading, *sections.values()]))


class _RowMaker:
    """Builds the table's labelled and rounded rows from results that are keyed by arm."""

    def __init__(self, shown: Mapping[str, Any]) -> None:
        self._primary, self._is_lost = (
            shown["primary"]["analysis"],
            shown["n_competing"] is not None,
        )
        self._decimals = time_decimals(horizon_length(shown))
        self._unit = shown["time_unit"] or ""
        self._in_unit = f", {self._unit}" if self._unit else ""

    def unadjusted(self, arms: Mapping[str, Any], pairs: Mapping[str, Any]) -> list[TableRow]:
        means = self._means({arm: row | {"estimate": row["rmst"]} for arm, row in arms.items()})
        medians = {arm: median_entry(row["median"], self._decimals) for arm, row in arms.items()}
        of_arms = [
            means._replace(is_primary=not pairs),
            TableRow(f"Median time to the event{self._in_unit}", medians),
            *self._milestones(arms, "Incidence by {}, %" if self._is_lost else "Survival at {}, %"),
        ]
        if not pairs:
            return of_arms
        change = "Reduction in incidence by" if self._is_lost else "Difference in survival at"
        return [
            *of_arms,
            self.difference(pairs, UNADJUSTED),
            self._ratio(pairs),
            *(
                row._replace(is_comparison=True)
                for row in self._milestones(pairs, change + " {}, points")
            ),
            *self.hazards(pairs),
        ]

    def adjusted(self, robust: Mapping[str, Any]) -> list[TableRow]:
        pair = {next(iter(robust["arms"])): {"difference": robust, "ratio": robust["ratio"]}}
        return [
            self._means(robust["arms"]),
            self.difference(pair, DOUBLY_ROBUST),
            self._ratio(pair),
        ]

    def difference(self, pairs: Mapping[str, Any], analysis: str) -> TableRow:
        entries = {}
        for arm, pair in pairs.items():
            interval, found = leading_difference(pair)
            entry = _entry(found, self._decimals)
            test = f"permutation {entry.test}" if interval == "permutation" else entry.test
            entries[arm] = entry._replace(test=test, note=pair.get("permutation", {}).get("note"))
        label = "Reduction in time lost" if self._is_lost else "Difference in RMST"
        return TableRow(label + self._in_unit, entries, True, analysis == self._primary)

    def hazards(self, pairs: Mapping[str, Any]) -> list[TableRow]:
        return [
            TableRow(
                (f"Cause-specific {label}" if self._is_lost else label.capitalize()),
                {arm: _entry(pair[key], 2) for arm, pair in pairs.items()},
                is_comparison=True,
            )
            for key, label in (("hazard_ratio", "hazard ratio"), ("logrank", "log-rank test"))
        ]

    def _means(self, arms: Mapping[str, Any]) -> TableRow:
        entries = {arm: _entry(row, self._decimals) for arm, row in arms.items()}
        return TableRow(("Time lost" if self._is_lost else "RMST") + self._in_unit, entries)

    def _ratio(self, pairs: Mapping[str, Any]) -> TableRow:
        entries = {arm: _entry(pair["ratio"], 3) for arm, pair in pairs.items()}
        return TableRow(f"Ratio of {'time lost' if self._is_lost else 'RMSTs'}", entries, True)

    def _milestones(self, by_arm: Mapping[str, Any], label: str) -> list[TableRow]:
        """A row for each time, in percent. The time replaces the braces of ``label``."""
        return [
            TableRow(
                label.format(f"{at_time[0]['time']:.12g} {self._unit}".strip()),
                {
                    arm: _entry(_in_percent(row), 1)
                    for arm, row in zip(by_arm, at_time, strict=True)
                },
            )
            for at_time in zip(*(row["milestones"] for row in by_arm.values()), strict=True)
        ]


def median_entry(median: Mapping[str, Any], decimals: int) -> TableEntry:
    """The table cell for a median. A median or limit that is not reached says "not reached"."""
    estimate, lower, upper = (
        NOT_REACHED if median[key] is None else rounded(median[key], decimals)
        for key in _NUMBERS[:3]
    )
    return TableEntry(median, estimate, "" if median["lower"] is None else f"({lower} to {upper})")


def _in_percent(row: Mapping[str, Any]) -> dict[str, Any]:
    return {**row, **{key: 100 * row[key] for key in _NUMBERS[:3] if row[key] is not None}}


def _entry(found: Mapping[str, Any], decimals: int) -> TableEntry:
    estimate, lower, upper, p_value = map(found.get, _NUMBERS)
    if found.get("note") == BEYOND_FOLLOW_UP:
        return TableEntry(found, BEYOND_FOLLOW_UP)
    # Both limits are None where there is no interval, and equal in an arm without any event.
    interval = (
        "" if lower == upper else f"({rounded(lower, decimals)} to {rounded(upper, decimals)})"
    )
    test = "" if p_value is None else f"p {p_statement(p_value)}"
    value = "" if estimate is None and test else rounded(estimate, decimals)
    return TableEntry(found, value, interval, test, found.get("note"))
