"""What surrounds the panels of a study's figure: its title, its legend and its notes."""

import textwrap
from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pvrf_sim.figures.style import PAGE_WIDTH, MethodStyle, plain

Z = 1.96
BARS = f"bars span ±{Z} Monte Carlo standard errors"


def framed_figure(
    shape: tuple[int, int], title: str, legend: Sequence[MethodStyle], notes: Iterable[str]
) -> Figure:
    """With room for ``shape`` panels. Call it inside ``journal_style``."""
    width = min(PAGE_WIDTH, 1.9 + 2.1 * shape[1])
    n_across = _legend_columns(legend, width)
    note = "\n".join(textwrap.fill(line, int(width * 20)) for line in notes)
    legend_height = 0.18 * -(-len(legend) // n_across) + 0.08
    foot_height = legend_height + 0.115 * (note.count("\n") + 1) + 0.06
    height = 1.95 * shape[0] + 0.8 + foot_height
    figure = Figure(figsize=(width, height))
    foot = foot_height / height
    figure.set_layout_engine("constrained", rect=(0, foot, 1, 1 - foot))
    if title:
        figure.suptitle(plain(textwrap.fill(title, int(width * 12))), size=9.5, weight="bold")
    handles = [Line2D([], [], **style._asdict()) for style in legend]
    figure.legend(
        handles, [style.label for style in legend], loc="upper center", ncols=n_across,
        bbox_to_anchor=(0.5, foot), borderaxespad=0, columnspacing=1.2, handlelength=2.4,
        handletextpad=0.5,
    )  # fmt: skip
    figure.text(0.5, 0.04 / height, plain(note), ha="center", va="bottom", size=6.5, c="0.3")
    return figure


def panel_title(lines: Iterable[str], figure: Figure, n_columns: int) -> str:
    n_characters = int((figure.get_figwidth() - 0.9) * 14 / n_columns)
    return plain("\n".join(textwrap.fill(line, n_characters, max_lines=3) for line in lines))


def _legend_columns(styles: Sequence[MethodStyle], width: float) -> int:
    """As few rows as fit, and those about equally full."""
    inches = [0.46 + 0.062 * len(style.label) for style in styles]
    for n_rows in range(1, len(styles)):
        n_across = -(-len(styles) // n_rows)
        if sum(max(column) for column in np.array_split(inches, n_across)) <= width:
            return n_across
    return 1
