"""Kaplan-Meier curves by arm, with the horizon and the numbers at risk."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from pvrf_sim.figures.style import PAGE_WIDTH, PALETTE, journal_style
from pvrf_sim.report.panels.application import short_label, with_unit

_DASHES = ("-", "--", "-.", ":")


def survival_figure(curves: pd.DataFrame, tau: float, unit: str | None, title: str) -> Figure:
    """``curves`` has the columns arm, time, at_risk and survival; ``title`` heads the legend."""
    arms = {str(arm): curve for arm, curve in curves.groupby("arm", sort=False)}
    end, table_height = max(curves["time"].max(), tau), 0.1 + 0.16 * len(arms)
    with journal_style():
        figure = Figure(figsize=(PAGE_WIDTH, 3 + table_height))
        axes, table = figure.subplots(2, height_ratios=[2.4, table_height])
        lines = []
        for curve, colour, dashes in zip(arms.values(), cycle(PALETTE), cycle(_DASHES)):
            steps = np.append(0, curve["time"]), np.append(1, curve["survival"])
            lines += axes.step(*steps, where="post", color=colour, linestyle=dashes)
        axes.axvline(tau, color="#555555", linewidth=0.8)
        axes.axvspan(0, tau, color="#F2F4F6", zorder=0)
        axes.set_title(f"τ = {tau:g} {short_label(unit or '')}", x=tau / (1.02 * end), fontsize=8)
        ticks = [tick for tick in MaxNLocator(7).tick_values(0, end) if tick <= end]
        axes.set(xlim=(0, 1.02 * end), ylim=(0, 1.02), xticks=ticks, ylabel="Free of the event")
        axes.set_xlabel(with_unit("Time", unit))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        if len(arms) > 1:
            labels = [short_label(arm, 40) for arm in arms]
            axes.legend(lines, labels, title=short_label(title, 40), loc="best", alignment="left")
        _draw_numbers_at_risk(table, arms, ticks)
        table.set_xlim(axes.get_xlim())
    return figure


def _draw_numbers_at_risk(axes: Axes, arms: dict[str, pd.DataFrame], ticks: list[float]) -> None:
    for place, curve in enumerate(arms.values()):
        counts = np.append(curve["at_risk"], 0)[np.searchsorted(curve["time"], ticks)]
        for tick, count in zip(ticks, counts, strict=True):
            axes.text(tick, place, str(count), ha="center", va="center", size=7)
    axes.set_yticks(range(len(arms)), [short_label(arm, lines=1) for arm in arms])
    axes.set(ylim=(len(arms) - 0.5, -0.5), xticks=[])
    axes.set_title("Number at risk", loc="left", fontsize=7.5)
    axes.tick_params(length=0, pad=16)
    axes.spines[:].set_visible(False)
