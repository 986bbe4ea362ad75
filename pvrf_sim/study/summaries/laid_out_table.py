"""The one table that a user lays out with ``--measure``, ``--rows`` and ``--columns``."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvrf_sim.basics.text_table import Span, TextTable
from pvrf_sim.study.performance.measures import Measure
from pvrf_sim.study.performance.monte_carlo import common_decimals
from pvrf_sim.study.summaries.captions import measure_label, measure_notes, replication_count
from pvrf_sim.study.summaries.dimensions import Dimension
from pvrf_sim.study.summaries.layout import fixed_conditions, further_dimensions, ordered_groups
from pvrf_sim.study.summaries.sentences import capitalised, in_sentence, joined
from pvrf_sim.study.summaries.summary import Rows, Summary, SummaryRow, any_has, by_method, grouped
from pvrf_sim.study.summaries.tables import MCSE_NOTE, entry

Levels = tuple[Any, ...]


class _TableColumn(NamedTuple):
    measure: Measure
    levels: Levels
    rows: dict[Levels, SummaryRow]
    """The row of the summary behind each line of the table."""


class LaidOutTable:
    """A pivot table of measures, with the dimensions ``down`` as rows and ``across`` as columns.

    By default the methods are the columns. Any other dimension that varies is added to the rows, so
    that every entry is one row of the summary and nothing is averaged.
    """

    def __init__(
        self,
        summary: Summary,
        measures: Sequence[Measure],
        down: Sequence[Dimension] = (),
        across: Sequence[Dimension] = (),
    ) -> None:
        self._summary = summary = summary.with_results(measures)
        method, estimand = summary.dimensions["method"], summary.dimensions["estimand"]
        # A single method is named in the caption, rather than again under each measure.
        is_repeated = len(measures) > 1 and len(by_method(summary.rows)) == 1
        across = list(across) or [method] * (method not in down and not is_repeated)
        down = [*down, *further_dimensions(summary, [*down, *across])]
        if _mixes_estimands(summary.rows, measures) and estimand not in (*down, *across):
            beside_methods = across if method in across else down
            place = beside_methods.index(method) if method in beside_methods else 0
            beside_methods.insert(place, estimand)
        self._measures, self._down, self._across = measures, down, across
        self._lines = list(ordered_groups(summary.rows, down))
        self._columns = [
            _TableColumn(measure, levels, {row.levels_in(down): row for row in rows})
            for measure in measures
            for levels, rows in ordered_groups(summary.rows, across).items()
            if any_has(rows, measure.name) or not any(row["n"] for row in rows)
        ]

    def as_text(self) -> TextTable:
        """The table with rounded numbers, the user's labels, and a caption that stands alone."""
        stubs, group_starts = self._row_labels()
        texts = {each.name: _entries(self._summary.rows, each) for each in self._measures}
        lines = [
            [*stub, *(texts[c.measure.name].get(c.rows.get(line), "-") for c in self._columns)]
            for stub, line in zip(stubs, self._lines, strict=True)
        ]
        *upper, lowest = self._header_rows()
        header = [*(each.label for each in self._down), *(span.text for span in lowest)]
        notes = [" ".join(measure_notes(self._summary, self._measures))]
        return TextTable(
            self._caption(), header, lines, len(self._down), upper, group_starts, notes * any(notes)
        )

    def as_frame(self) -> pd.DataFrame:
        """The table with every digit. Columns are named by measure and level: ``power_rmst``."""
        names = [each.name for each in self._down]
        values: list[list[Any]] = [list(line) for line in self._lines]
        for measure, levels, rows in self._columns:
            pairs = zip(self._across, levels, strict=True)
            parts = [
                str(level) for each, level in pairs if each.name != "estimand" or len(levels) == 1
            ]
            for suffix in ("", "_mcse") if measure.compute else ("",):
                names.append("_".join([self._summary.csv_name(measure), *parts]) + suffix)
                for cells, line in zip(values, self._lines, strict=True):
                    cells.append(rows[line][measure.name + suffix] if line in rows else None)
        return pd.DataFrame(values, columns=names, dtype=object)

    def _row_labels(self) -> tuple[list[list[str]], list[int]]:
        """The row labels, with repeats left blank, and the lines at which a new group starts."""
        stubs, starts, previous = [], [], None
        varying = [at for at in range(len(self._down)) if len({k[at] for k in self._lines}) > 1]
        for number, line in enumerate(self._lines):
            n_same = 0
            while previous is not None and line[n_same] == previous[n_same]:
                n_same += 1
            texts = [each.levels[level] for each, level in zip(self._down, line, strict=True)]
            stubs.append([""] * n_same + texts[n_same:])
            if number and len(varying) > 1 and n_same == varying[0]:
                starts.append(number)
            previous = line
        return stubs, starts if len(starts) < len(self._lines) - 1 else []

    def _header_rows(self) -> Iterator[list[Span]]:
        """The header's lines from the top: the measures, then each dimension that goes across."""
        labels = {each.name: measure_label(each, self._summary.rows) for each in self._measures}
        paths = []
        for column in self._columns:
            # The caption names a single measure, so it needs no header of its own.
            path = [(column.measure.name, labels[column.measure.name])]
            path = path if len(labels) > 1 or not self._across else []
            for dimension, level in zip(self._across, column.levels, strict=True):
                path += [(dimension.name, dimension.label)] * dimension.needs_label
                path.append((level, dimension.levels[level]))
            paths.append(path)
        for depth in range(1, len(paths[0]) + 1):
            runs = groupby(path[:depth] for path in paths)
            yield [Span(path[-1][1], len(list(run))) for path, run in runs]

    def _caption(self) -> str:
        summary, measures = self._summary, self._measures
        labels = [
            each.label
            if each in summary.metrics
            else in_sentence(measure_label(each, summary.rows))
            for each in measures
        ]
        subject = joined(labels, most=20)
        subject = subject if measures[0] in summary.metrics else capitalised(subject)
        fixed = ", ".join(fixed_conditions(summary, [*self._down, *self._across]))
        count = f"from {replication_count(summary.rows, measures)} replications"
        brackets = f" {MCSE_NOTE}." if any(each.compute for each in measures) else ""
        return f"{subject}{f' ({fixed})' * bool(fixed)}, {count}.{brackets}"


def _mixes_estimands(rows: Rows, measures: Sequence[Measure]) -> bool:
    """Whether the table would put the estimates of different estimands side by side."""
    names = [each.name for each in measures if each.is_of_estimand]
    return len({row["estimand"] for row in rows if any(map(row.has, names))}) > 1


def _entries(rows: Rows, measure: Measure) -> dict[SummaryRow | None, str]:
    """Each row's value as text, with the same decimal places for all values in the same unit."""
    texts: dict[SummaryRow | None, str] = {}
    for alike in grouped(rows, lambda row: row.unit(measure)).values():
        numbers = [row for row in alike if isinstance(row[measure.name], float)]
        decimals = common_decimals(row.estimate(measure.name) for row in numbers)
        values = np.nan_to_num([row[measure.name] for row in numbers])
        if not measure.compute and (values != values.round(3)).any():
            # Without an MCSE, as for true values, show four significant digits of the largest.
            decimals = common_decimals([(0, np.abs(values).max() / 100)])
        texts |= {row: entry(row, measure.name, decimals) for row in alike}
    return texts
