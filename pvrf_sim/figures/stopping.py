"""Where trials with interim looks stop, and their expected duration, events and patients."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pvrf_sim.figures.figure_frame import BARS, Z, framed_figure
from pvrf_sim.figures.measure_panels import summary_styles
from pvrf_sim.figures.style import MethodStyle, journal_style
from pvrf_sim.study.performance.measures import MEASURES, Measure, Topic, stops
from pvrf_sim.study.summaries.captions import cell_title, measure_notes, replication_count
from pvrf_sim.study.summaries.summary import Rows, Summary


def stopping_figure(case: Summary, notes: Sequence[str]) -> Figure:
    """Plots the stopping probability at each look, and the expected duration and trial size."""
    rows, styles, power = case.rows, summary_styles(case), [MEASURES["power"]]
    legend = [styles[row["method"]] for row in rows]
    title = f"{', '.join(cell_title(case))}, τ = {rows[0]['tau']:.4g}"
    count = f"From {replication_count(rows, power)} replications; {BARS}."
    course = [each for each in MEASURES.values() if each.topic is Topic.COURSE]
    with journal_style():
        figure = framed_figure((2, 3), title, legend, [count, *measure_notes(case, power), *notes])
        grid = figure.add_gridspec(2, 2 * len(course), height_ratios=[3, 2])
        for place, rejects in ((grid[0, : len(course)], True), (grid[0, len(course) :], False)):
            _draw_stops(figure.add_subplot(place), rows, legend, rejects)
        for at, measure in enumerate(course):
            _draw_means(figure.add_subplot(grid[1, 2 * at : 2 * at + 2]), rows, measure, legend)
    return figure


def _draw_stops(axes: Axes, rows: Rows, legend: Sequence[MethodStyle], rejects: bool) -> None:
    width, analyses = 0.8 / len(rows), stops(rows[0]["n_analyses"])
    measures = [stop.efficacy if rejects else stop.futility for stop in analyses]
    for at, (row, style) in enumerate(zip(rows, legend, strict=True)):
        places = np.arange(len(measures)) + (at - (len(rows) - 1) / 2) * width
        shares, mcse = np.array([row.estimate(measure.name) for measure in measures]).T
        axes.bar(places, shares, 0.9 * width, color=style.color, alpha=0.35)
        markers = style._replace(linestyle="none")._asdict()
        bars = Z * np.nan_to_num(mcse)
        axes.errorbar(places, shares, bars, elinewidth=0.7, clip_on=False, **markers)
    axes.set_xticks(
        range(len(analyses)), ["final" if s.is_final else f"{s.look}" for s in analyses]
    )
    axes.set(ylim=(0, 1), xlabel="Look", ylabel="Share of trials")
    axes.set_title("Stops and rejects" if rejects else "Stops for futility, or ends unrejected")
    axes.grid(axis="y")


def _draw_means(axes: Axes, rows: Rows, measure: Measure, legend: Sequence[MethodStyle]) -> None:
    for at, (row, style) in enumerate(zip(rows, legend, strict=True)):
        value, mcse = row.estimate(measure.name)
        markers = style._replace(linestyle="none", marker=style.marker or "_")._asdict()
        axes.errorbar(at, value, Z * np.nan_to_num(mcse), elinewidth=0.7, **markers)
        text = f"{value:,.4g}" if value < 1000 else f"{value:,.0f}"
        axes.annotate(text, (at, value), (0, 5), textcoords="offset points", ha="center", size=7)
    highest = np.nanmax([1e-9, *(row[measure.name] for row in rows)])
    axes.set(xlim=(-0.7, len(rows) - 0.3), xticks=[], ylim=(0, 1.25 * highest), title=measure.label)
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.grid(axis="y")
