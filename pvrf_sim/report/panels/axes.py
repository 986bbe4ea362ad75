"""Labels and axes that the figures of an analysis share."""

import textwrap
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pvrf_sim.figures.style import plain

NARROW_WIDTH = 4.4
"""A figure's width in inches, at which its text can still be read on a phone."""


def short_label(text: str, width: int = 22, lines: int = 2) -> str:
    wrapped = textwrap.wrap(text, width)
    return plain("\n".join(wrapped[:lines]) + ("…" if len(wrapped) > lines else ""))


def with_unit(text: str, unit: str | None) -> str:
    return f"{text} ({plain(unit)})" if unit else text


def difference_label(time_lost: bool, unit: str | None, contrast: str, width: int = 22) -> str:
    name = "Difference in time lost" if time_lost else "RMST difference"
    return f"{with_unit(name, unit)},\n{contrast_label(contrast, width)}"


def contrast_label(contrast: str, width: int) -> str:
    """The contrast "A minus B", with each name shortened separately so that both are shown."""
    if len(contrast) <= width:
        return plain(contrast)
    first, _, second = contrast.partition(" minus ")
    return f"{short_label(first, width)}\n{short_label(f'minus {second}', width)}"


def label_rows(axes: Axes, labels: Sequence[str]) -> None:
    """Labels the rows at the heights 0, 1, 2 and so on, counted from the top."""
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.grid(axis="x")


def reference_line(axes: Axes, value: float) -> None:
    axes.axvline(value, color="#555555", linewidth=0.6, zorder=1)
