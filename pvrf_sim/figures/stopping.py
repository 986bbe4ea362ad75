"""Where trials with interim looks stop, and what they cost on average."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pvrf_sim.figures.frame import Z, framed_figure
from pvrf_sim.figures.study_grid import power_notes
from pvrf_sim.figures.style import MethodStyle, journal_style
from pvrf_sim.study.summaries.captions import column_title
from pvrf_sim.study.summaries.measures import course_columns
from pvrf_sim.study.summaries.stopping import EARLY_STOP_BIAS, stops


def stopping_figure(
    rows: pd.DataFrame, notes: Sequence[str], styles: Mapping[str, MethodStyle]
) -> Figure:
    """For the methods of one setting and horizon."""
    records = rows.to_dict("records")
    legend = [styles[row["method"]] for row in records]
    title = f"{', '.join(column_title(rows))}, τ = {rows['tau'].iloc[0]:.4g}"
    with journal_style():
        figure = framed_figure((2, 3), title, legend, [*power_notes(rows), EARLY_STOP_BIAS, *notes])
        grid = figure.add_gridspec(2, 6, height_ratios=[3, 2])
        for place, rejects in ((grid[0, :3], True), (grid[0, 3:], False)):
            _draw_stops(figure.add_subplot(place), records, legend, rejects)
        for at, (column, heading) in enumerate(course_columns(rows).items()):
            axes = figure.add_subplot(grid[1, 2 * at : 2 * at + 2])
            _draw_means(axes, rows[column], rows[f"{column}_mcse"], legend)
            axes.set_title(f"Expected {heading}")
    return figure


def _draw_stops(
    axes: Axes, records: Sequence[Mapping[Any, Any]], legend: Sequence[MethodStyle], rejects: bool
) -> None:
    width, analyses = 0.8 / len(records), list(stops(records[0]))
    columns = [stop.efficacy if rejects else stop.futility for stop in analyses]
    for at, (row, style) in enumerate(zip(records, legend, strict=True)):
        places = np.arange(len(columns)) + (at - (len(records) - 1) / 2) * width
        shares, bars = ([row[column + end] for column in columns] for end in ("", "_mcse"))
        axes.bar(places, shares, 0.9 * width, color=style.color, alpha=0.35)
        look = style._replace(linestyle="none")._asdict()
        axes.errorbar(
            places, shares, Z * np.nan_to_num(bars), elinewidth=0.7, clip_on=False, **look
        )
    axes.set_xticks(range(len(columns)), ["final" if s.is_final else str(s.look) for s in analyses])
    axes.set(ylim=(0, 1), xlabel="Look", ylabel="Share of trials")
    axes.set_title("Stops and rejects" if rejects else "Stops for futility, or ends unrejected")
    axes.grid(axis="y")


def _draw_means(
    axes: Axes, means: pd.Series, errors: pd.Series, legend: Sequence[MethodStyle]
) -> None:
    for at, (value, mcse, style) in enumerate(zip(means, errors.fillna(0), legend, strict=True)):
        look = style._replace(linestyle="none", marker=style.marker or "_")._asdict()
        axes.errorbar(at, value, Z * mcse, elinewidth=0.7, **look)
        axes.annotate(
            f"{value:,.4g}" if value < 1000 else f"{value:,.0f}",
            (at, value),
            (0, 5),
            textcoords="offset points",
            ha="center",
            size=7,
        )
    axes.set(xlim=(-0.7, len(legend) - 0.3), xticks=[], ylim=(0, 1.25 * means.max()))
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.grid(axis="y")
