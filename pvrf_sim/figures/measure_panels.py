"""A grid of panels, each of one measure against one dimension, with a line for each method."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Transform, offset_copy

from pvrf_sim.figures.figure_frame import BARS, REFERENCE_LINE, framed_figure, panel_title, wrapped
from pvrf_sim.figures.scales import LevelAxis, error_bars, reference_values, value_limits
from pvrf_sim.figures.style import MethodStyle, journal_style, method_styles
from pvrf_sim.study.performance.measures import Measure
from pvrf_sim.study.summaries.captions import measure_label, measure_notes, replication_count
from pvrf_sim.study.summaries.dimensions import Dimension
from pvrf_sim.study.summaries.summary import Rows, Summary, any_has, by_method

# The number of characters that fit in one line along the vertical side of a panel.
_CHARACTERS_UP = 26


class Panel(NamedTuple):
    measure: Measure
    rows: Rows
    title: Sequence[str] = ()
    side_title: Sequence[str] = ()
    """Lines of text to the right of the panel, which label its row of the grid."""

    @property
    def scale(self) -> Hashable:
        """A key that is equal for panels that share their vertical limits.

        Panels of type I errors get their own limits, since they would look flat on the scale of
        power.
        """
        is_null = all(row["null_holds"] is True for row in self.rows if row.has(self.measure.name))
        units = frozenset(row.unit(self.measure) for row in self.rows if row.has(self.measure.name))
        return self.measure.name, units, self.measure.is_rejection_rate and is_null


Grid = Sequence[Sequence[Panel]]
"""Panels by row and column. A panel with no data is left blank."""


def draw_panels(
    summary: Summary, grid: Grid, across: Dimension, title: str = "", notes: Iterable[str] = ()
) -> Figure:
    """Draws the panels with ``across`` on the horizontal axis, and ``notes`` below them."""
    panels = [panel for line in grid for panel in line if panel.rows]
    measures = list(dict.fromkeys(panel.measure for panel in panels))
    summary = summary.only(dict.fromkeys(row for panel in panels for row in panel.rows))
    styles = summary_styles(summary)
    shown = by_method(summary.rows)
    legend = [style for name, style in styles.items() if name in shown and across.name != "method"]
    on_scale: dict[Hashable, list[Panel]] = {}
    for panel in panels:
        on_scale.setdefault(panel.scale, []).append(panel)
    shape = len(grid), len(grid[0])
    with journal_style():
        figure = framed_figure(shape, title, legend, [*figure_notes(summary, measures), *notes])
        all_axes = figure.subplots(*shape, squeeze=False)
        for at, column in enumerate(zip(*grid, strict=True)):
            _draw_column(figure, list(all_axes[:, at]), column, across, styles, shape[1])
        for line, line_axes in zip(grid, all_axes, strict=True):
            _set_vertical_axes(line_axes, line, on_scale)
        figure.align_ylabels(all_axes[:, 0])
    return figure


def summary_styles(summary: Summary) -> dict[str, MethodStyle]:
    """Each method's colour, marker and line style, the same in all figures of these studies."""
    labels = summary.dimensions["method"].levels
    return method_styles(map(str, labels), labels)


def figure_notes(summary: Summary, measures: Sequence[Measure], bars: str = BARS) -> Iterator[str]:
    count = replication_count(summary.rows, measures)
    if count == "1":
        yield "One replication, so the Monte Carlo error is unknown."
    else:
        has_bars = any(measure.compute for measure in measures)
        yield f"From {count} replications{f'; {bars}' * has_bars}."
    lines = ["the truth"] * any(
        each.reference == "ate_true" and any_has(summary.rows, "ate_true") for each in measures
    )
    lines += ["the nominal level"] * any(each.is_share and each.reference for each in measures)
    if lines:
        yield f"Grey lines mark {' and '.join(lines)}."
    yield from measure_notes(summary, measures)


def axis_label(measure: Measure, rows: Rows) -> str:
    """The measure's axis label, with the direction (such as A minus B) if it is a contrast."""
    lines = [measure_label(measure, rows)]
    directions = {row["direction"] for row in rows if row.has(measure.name)}
    is_signed = measure.is_of_estimand and measure.has_unit and not measure.from_zero
    if is_signed and len(directions) == 1 and not any(row["competing"] for row in rows):
        lines = [", ".join(filter(None, [*lines, *directions]))]
    return wrapped(lines, _CHARACTERS_UP).replace("RMSE_delta", r"RMSE$_\Delta$")


def _draw_column(
    figure: Figure,
    all_axes: Sequence[Axes],
    panels: Sequence[Panel],
    across: Dimension,
    styles: Mapping[str, MethodStyle],
    n_columns: int,
) -> None:
    """Draws a column of panels. They share their horizontal axis, which the lowest one labels."""
    rows = [row for panel in panels for row in panel.rows]
    axis, lowest = LevelAxis(across, rows), [panel for panel in panels if panel.rows][-1]
    inches = (figure.get_figwidth() - 0.7) / n_columns - 0.2
    for axes, panel in zip(all_axes, panels, strict=True):
        axes.set_title(panel_title(panel.title, figure, n_columns))
        if panel.side_title:
            axes.annotate(
                wrapped(panel.side_title, _CHARACTERS_UP), (1, 0.5), (4, 0), "axes fraction",
                "offset points", rotation=-90, ha="left", va="center", multialignment="center",
            )  # fmt: skip
        if not panel.rows:
            axes.set_axis_off()
            continue
        methods = by_method(panel.rows)
        dodges = axis.dodges(len(methods), inches) * (across.name != "method")
        for (name, own), dodge in zip(methods.items(), dodges, strict=True):
            own.sort(key=axis.place)
            transform = offset_copy(axes.transData, figure, x=dodge, units="points")
            _draw_series(axes, axis, own, panel.measure, styles[name], transform)
        _draw_reference(axes, panel, list(map(axis.place, panel.rows)))
        axis.apply(axes, inches)
        axes.grid(axis="y")
        if panel is lowest:
            axes.set_xlabel(panel_title([across.label], figure, n_columns))
        else:
            axes.tick_params(labelbottom=False)


def _draw_series(
    axes: Axes,
    axis: LevelAxis,
    rows: Rows,
    measure: Measure,
    style: MethodStyle,
    transform: Transform,
) -> None:
    values, lower, upper = error_bars(rows, measure)
    if np.isnan(values).all():
        return
    if not axis.is_numeric or (~np.isnan(values)).sum() == 1:
        style = style._replace(linestyle="none", marker=style.marker or "_")
    bars = np.array([values - lower, upper - values])
    places = list(map(axis.place, rows))
    axes.errorbar(
        places, values, bars, elinewidth=0.7, clip_on=False, transform=transform, **style._asdict()
    )


def _draw_reference(axes: Axes, panel: Panel, places: Sequence[float]) -> None:
    """Draws the reference value as a horizontal line, or as a curve if it varies along the axis."""
    pairs = zip(places, reference_values(panel.rows, panel.measure), strict=True)
    points = sorted({(place, round(value, 12)) for place, value in pairs if not np.isnan(value)})
    if len(heights := {value for _, value in points}) == 1 or panel.measure.is_share:
        for height in heights:
            axes.axhline(height, **REFERENCE_LINE)
    elif points:
        axes.plot(*zip(*points, strict=True), marker="_", **REFERENCE_LINE)


def _set_vertical_axes(
    all_axes: Sequence[Axes], panels: Sequence[Panel], on_scale: Mapping[Hashable, list[Panel]]
) -> None:
    """Sets the y limits of a row of panels, omitting labels that repeat the left neighbour's."""
    left_label = left_scale = None
    for axes, panel in zip(all_axes, panels, strict=True):
        if not panel.rows:
            left_label = left_scale = None
            continue
        rows = [row for each in on_scale[panel.scale] for row in each.rows]
        axes.set_ylim(value_limits(rows, panel.measure))
        axes.locator_params(axis="y", nbins=6, steps=[1, 2, 5, 10])
        if (label := axis_label(panel.measure, rows)) != left_label:
            axes.set_ylabel(label)
        axes.tick_params(labelleft=panel.scale != left_scale or label != left_label)
        left_label, left_scale = label, panel.scale
