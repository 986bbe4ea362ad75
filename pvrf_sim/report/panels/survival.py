"""Kaplan-Meier or cumulative incidence curves by arm, with the horizon and the numbers at risk."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from pvrf_sim.figures.style import PALETTE, journal_style
from pvrf_sim.report.panels.axes import NARROW_WIDTH, short_label, with_unit

_DASHES = ("-", "--", "-.", ":")
_TITLES = {
    "survival": "Free of the event",
    "event": "Had the event",
    "competing": "Had a competing event",
}


def survival_figure(
    curves: pd.DataFrame, tau: float, unit: str | None, title: str, start: float = 0.0
) -> Figure:
    """Plots the table from ``survival_curves``, from time ``start``; ``title`` is the legend's."""
    arms = {str(arm): curve for arm, curve in curves.groupby("arm", sort=False)}
    columns = ["event", "competing"] if "competing" in curves else ["survival"]
    length = _end_of_axis(curves.assign(time=curves["time"] - start), tau - start)
    limits, table_height = (start, start + 1.02 * length), 0.1 + 0.16 * len(arms)
    ticks = MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]).tick_values(start, start + length)
    ticks = [start, *(tick for tick in ticks if 0.1 < (tick - start) / length <= 1)]
    top = 1 if columns == ["survival"] else min(1, 1.1 * curves[columns].max(axis=None))
    heights = [2.0] if len(columns) == 1 else [1.5, 1.5]
    with journal_style():
        figure = Figure(figsize=(NARROW_WIDTH, 0.6 + sum(heights) + table_height))
        *panels, table = figure.subplots(len(heights) + 1, height_ratios=[*heights, table_height])
        for axes, column in zip(panels, columns, strict=True):
            _draw_curves(axes, arms, column, start, tau)
            axes.set(xlim=limits, ylim=(0, 1.02 * top), xticks=ticks)
        first = panels[0]
        first.set_title(
            f"τ = {tau:g} {short_label(unit or '')}", x=(tau - start) / (1.02 * length), fontsize=8
        )
        panels[-1].set_xlabel(with_unit("Time", unit))
        if len(arms) > 1:
            labels, lines = [short_label(arm, 30) for arm in arms], first.lines[: len(arms)]
            first.legend(lines, labels, title=short_label(title, 40), loc="best", alignment="left")
        _draw_numbers_at_risk(table, arms, ticks)
        table.set_xlim(first.get_xlim())
    return figure


def _end_of_axis(curves: pd.DataFrame, tau: float) -> float:
    """The end of the time axis: the last follow-up time, unless that is a far outlier."""
    n_patients = curves.groupby("arm", observed=True)["at_risk"].transform("max")
    well_followed = curves["time"][curves["at_risk"] >= n_patients / 50].max()
    return max(tau, min(curves["time"].max(), 2 * max(well_followed, tau)))


def _draw_curves(
    axes: Axes, arms: dict[str, pd.DataFrame], column: str, start: float, tau: float
) -> None:
    for curve, colour, dashes in zip(arms.values(), cycle(PALETTE), cycle(_DASHES)):
        steps = np.append(start, curve["time"]), np.append(column == "survival", curve[column])
        axes.step(*steps, where="post", color=colour, linestyle=dashes)
    axes.axvline(tau, color="#555555", linewidth=0.8)
    axes.axvspan(start, tau, color="#F2F4F6", zorder=0)
    axes.set_ylabel(_TITLES[column])
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _draw_numbers_at_risk(axes: Axes, arms: dict[str, pd.DataFrame], ticks: list[float]) -> None:
    for place, curve in enumerate(arms.values()):
        counts = np.append(curve["at_risk"], 0)[np.searchsorted(curve["time"], ticks)]
        for tick, count in zip(ticks, counts, strict=True):
            axes.text(tick, place, str(count), ha="center", va="center", size=7)
    axes.set_yticks(range(len(arms)), [short_label(arm, 12, 1) for arm in arms])
    axes.set(ylim=(len(arms) - 0.5, -0.5), xticks=[])
    axes.set_title("Number at risk", loc="left", fontsize=7.5)
    axes.tick_params(length=0, pad=14)
    axes.spines[:].set_visible(False)
