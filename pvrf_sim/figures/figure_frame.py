"""What surrounds the panels of a study's figure: its title, its legend and its notes."""

import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pvrf_sim.basics.text_table import display_width
from pvrf_sim.figures.style import PAGE_WIDTH, MethodStyle, plain

Z = 1.96
BARS = f"bars span ±{Z} Monte Carlo standard errors"
REFERENCE_LINE: dict[str, Any] = {"color": "0.45", "linewidth": 0.7, "zorder": 1}

# Sizes in inches. Text is measured by its number of characters, which is near enough.
_NARROWEST_PANEL = 1.3
_LEGEND_HANDLE, _LEGEND_CHARACTER, _LEGEND_LINE, _LEGEND_GAP = 0.46, 0.064, 0.14, 0.055
_NOTE_LINE = 0.115


class PlannedFigure(NamedTuple):
    """A figure that is drawn only on request, so that figures can be counted and chosen first."""

    kind: str
    name: str
    """The name of the figure's file, without the suffix."""
    draw: Callable[[], Figure]


def file_name(*parts: str) -> str:
    """The parts joined by underscores, without characters that a file system might refuse."""
    return re.sub(r"[^\w.-]+", "_", "_".join(filter(None, parts)))


def framed_figure(
    shape: tuple[int, int], title: str, legend: Sequence[MethodStyle], notes: Iterable[str]
) -> Figure:
    """An empty figure with room for ``shape`` panels. Call it inside ``journal_style``."""
    n_rows, n_columns = shape
    width = max(min(PAGE_WIDTH, 1.9 + 2.1 * n_columns), 0.7 + _NARROWEST_PANEL * n_columns)
    longest = int((width - _LEGEND_HANDLE - 0.2) / _LEGEND_CHARACTER)
    labels = [textwrap.fill(style.label, longest) for style in legend]
    columns = _legend_columns(labels, width)
    legend_height = 0.08 + max(
        sum(_LEGEND_GAP + _LEGEND_LINE * (label.count("\n") + 1) for label in column)
        for column in columns
    )
    note = textwrap.fill(" ".join(notes), int(width * 20), break_on_hyphens=False)
    foot_height = legend_height + _NOTE_LINE * (note.count("\n") + 1) + 0.06
    height = (1.95 if n_rows < 4 else 1.55) * n_rows + 0.8 + foot_height
    figure = Figure(figsize=(width, height))
    foot = foot_height / height
    figure.set_layout_engine("constrained", rect=(0, foot, 1, 1 - foot))
    if title:
        figure.suptitle(plain(textwrap.fill(title, int(width * 12))), size=9.5, weight="bold")
    if legend:
        figure.legend(
            [Line2D([], [], **style._asdict()) for style in legend], labels, loc="upper center",
            ncols=len(columns), bbox_to_anchor=(0.5, foot), borderaxespad=0, columnspacing=1.2,
            handlelength=2.4, handletextpad=0.5,
        )  # fmt: skip
    figure.text(0.5, 0.04 / height, plain(note), ha="center", va="bottom", size=6.5, c="0.3")
    return figure


def panel_title(lines: Iterable[str], figure: Figure, n_columns: int) -> str:
    """The lines, each wrapped to the width of one of ``n_columns`` panels."""
    return wrapped(lines, int((figure.get_figwidth() - 0.9) * 14 / n_columns))


def wrapped(lines: Iterable[str], n_characters: int) -> str:
    return plain("\n".join(textwrap.fill(line, n_characters, max_lines=4) for line in lines))


def _legend_columns(labels: Sequence[str], width: float) -> list[list[str]]:
    """The labels by column, in as few rows as fit in ``width`` inches."""

    def inches(column: Iterable[str]) -> float:
        lines = (line for label in column for line in label.split("\n"))
        return _LEGEND_HANDLE + _LEGEND_CHARACTER * max(map(display_width, lines))

    for n_rows in range(1, len(labels)):
        columns = [each.tolist() for each in np.array_split(labels, -(-len(labels) // n_rows))]
        if sum(map(inches, columns)) <= width:
            return columns
    return [list(labels)]
