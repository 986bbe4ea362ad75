"""Nested-loop plots (Rücker and Schwarzer, 2014): all of a factorial study along one axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pvrf_sim.basics.errors import listing
from pvrf_sim.figures.figure_frame import REFERENCE_LINE, Z, framed_figure
from pvrf_sim.figures.measure_panels import axis_label, figure_notes, summary_styles
from pvrf_sim.figures.scales import error_bars, reference_values, value_limits
from pvrf_sim.figures.style import MethodStyle, journal_style, plain
from pvrf_sim.study.performance.measures import Measure
from pvrf_sim.study.summaries.captions import study_title
from pvrf_sim.study.summaries.dimensions import Dimension
from pvrf_sim.study.summaries.layout import further_dimensions, ordered_groups
from pvrf_sim.study.summaries.summary import Summary, by_method

_MOST_MARKED = 40


def is_factorial(study: Summary) -> bool:
    """Whether at least two of these vary: each factor, the setting and the horizon.

    At least one of the two must be a factor.
    """
    loops = _loops(study)
    return len(loops) > 1 and loops[0] in study.factors


def nested_loop_plot(study: Summary, measures: Sequence[Measure], notes: Sequence[str]) -> Figure:
    """A nested-loop plot: a panel per measure, above step lines that show the factors' levels."""
    study = study.having(*(measure.name for measure in measures))
    loops, styles, methods = _loops(study), summary_styles(study), by_method(study.rows)
    steps = {levels: at for at, levels in enumerate(ordered_groups(study.rows, loops))}
    bands = f"bands span ±{Z} Monte Carlo standard errors"
    notes = [
        "Each step is one combination of the factors.",
        *figure_notes(study, measures, bands),
        *notes,
    ]
    heights = [1.0] * len(measures) + [0.2 * max(len(loops), 1)]
    with journal_style():
        title = study_title(study, [study.dimensions["method"]])
        shape = (max(2, round(sum(heights))), 3)
        figure = framed_figure(shape, title, [styles[name] for name in methods], notes)
        *panels, key = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        for axes, measure in zip(panels, measures, strict=True):
            for name, rows in methods.items():
                bars = np.full((3, len(steps)), np.nan)
                bars[:, [steps[row.levels_in(loops)] for row in rows]] = error_bars(rows, measure)
                _draw_steps(axes, bars, styles[name])
            if not np.isnan(level := reference_values(study.rows, measure)[0]):
                axes.axhline(level, **REFERENCE_LINE)
            axes.set(ylabel=axis_label(measure, study.rows), ylim=value_limits(study.rows, measure))
            axes.set(xticks=[], xlim=(0, len(steps)))
            axes.grid(axis="y")
        _draw_staircases(key, loops, list(steps))
        figure.align_ylabels(panels)
    return figure


def _loops(study: Summary) -> list[Dimension]:
    """The dimensions that vary, other than the method, with the outermost loop first."""
    return further_dimensions(study, [study.dimensions["method"]])


def _draw_steps(axes: Axes, bars: np.ndarray, style: MethodStyle) -> None:
    """Draws one method as a step line. ``bars`` has rows of values, lower and upper limits."""
    values, lower, upper = bars
    across = _edges(len(values))
    axes.fill_between(across, lower.repeat(2), upper.repeat(2), fc=style.color, alpha=0.18, lw=0)
    axes.plot(across, values.repeat(2), color=style.color, linestyle=style.linestyle, lw=0.9)
    if len(values) <= _MOST_MARKED:
        markers = style._replace(linestyle="none")
        axes.plot(np.arange(len(values)) + 0.5, values, **markers._asdict())


def _draw_staircases(axes: Axes, loops: Sequence[Dimension], steps: list[tuple[Any, ...]]) -> None:
    """Draws the key of a nested-loop plot: a step line per factor, showing its current level."""
    for at, dimension in enumerate(loops):
        present = {step[at] for step in steps}
        levels = [level for level in dimension.levels if level in present]
        heights = 0.45 * np.array([levels.index(step[at]) for step in steps]) / (len(levels) - 1)
        axes.plot(_edges(len(steps)), heights.repeat(2) - at, color="0.35", linewidth=0.7)
        texts = [dimension.levels[level] for level in levels]
        label = f"{dimension.label}: {listing(texts, 10)}"
        axes.text(0, 0.52 - at, plain(label[:125]), size=7, va="bottom", in_layout=False)
    axes.set_ylim(0.9 - len(loops), 1)
    axes.set_axis_off()


def _edges(n_steps: int) -> np.ndarray:
    """The left and right edge of each step: 0, 1, 1, 2, 2 and so on."""
    return np.arange(n_steps + 1).repeat(2)[1:-1]
