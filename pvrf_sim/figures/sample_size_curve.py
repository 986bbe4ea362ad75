"""The figure of a search for a sample size: power against the sizes that were tried."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pvrf_sim.figures.figure_frame import BARS, REFERENCE_LINE, Z, framed_figure, panel_title
from pvrf_sim.figures.laid_out_figure import column_count
from pvrf_sim.figures.scales import calls_for_log
from pvrf_sim.figures.style import MethodStyle, journal_style, method_styles


def sample_size_figure(curve: pd.DataFrame, answers: pd.DataFrame, target: float) -> Figure:
    """Plots power against sample size, marking each required size with its Monte Carlo interval.

    Markers show the simulated power. Lines follow the column ``fitted`` if ``curve`` has one.
    """
    styles = method_styles(curve["method"])
    if "fitted" in curve:
        # Each required sample size is added as a point, so that the line meets the target there.
        found = answers[["setting", "tau", "method", "n"]].dropna().astype({"n": float})
        curve = pd.concat([curve, found.assign(fitted=target)]) if len(found) else curve
    groups = curve.groupby(["setting", "tau"], sort=False)
    n_columns = column_count(len(groups))
    shape = -(-len(groups) // n_columns), n_columns
    title = f"Sample size for a power of {100 * target:.10g}%"
    note = f"Vertical {BARS}. A band is the Monte Carlo interval of the smallest n."
    lowest = np.floor(10 * min(curve["power"].min(), target - 0.1)).clip(0) / 10
    with journal_style():
        figure = framed_figure(shape, title, list(styles.values()), [note])
        for at, ((setting, tau), rows) in enumerate(groups):
            axes = figure.add_subplot(*shape, at + 1)
            for name, own in rows.groupby("method", sort=False):
                _draw_curve(axes, own.sort_values("n"), styles[str(name)])
            axes.axhline(target, **REFERENCE_LINE)
            if calls_for_log(rows["n"].to_numpy(float)):
                axes.set_xscale("log")
                axes.xaxis.set_major_formatter("{x:g}")
            else:
                axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
            axes.set(ylim=(lowest - 0.02, 1.02), xlabel="Patients in total, n")
            axes.set_ylabel("" if at % n_columns else "Power")
            axes.set_title(panel_title([str(setting), f"τ = {tau:.4g}"], figure, n_columns))
            axes.grid(axis="y")
            is_here = (answers["setting"] == setting) & (answers["tau"] == tau)
            _mark_answers(axes, answers[is_here], styles)
    return figure


def _draw_curve(axes: Axes, rows: pd.DataFrame, style: MethodStyle) -> None:
    power, bars = rows["power"], Z * rows["power_mcse"].fillna(0)
    spans = np.array([np.minimum(bars, power), np.minimum(bars, 1 - power)])
    sizes = rows["n"].astype(float)
    if "fitted" in rows:
        axes.plot(sizes, rows["fitted"], **style._replace(marker="")._asdict())
        style = style._replace(linestyle="none", marker=style.marker or "_")
    axes.errorbar(sizes, power, spans, elinewidth=0.7, **style._asdict())


def _mark_answers(axes: Axes, answers: pd.DataFrame, styles: Mapping[str, MethodStyle]) -> None:
    handles, labels = [], []
    for answer in answers.to_dict("records"):
        style, reached = styles[answer["method"]], pd.notna(answer["n"])
        if reached:
            axes.axvline(answer["n"], color=style.color, linewidth=0.7, zorder=1)
        if pd.notna(answer["n_lower"]) and pd.notna(answer["n_upper"]):
            axes.axvspan(answer["n_lower"], answer["n_upper"], fc=style.color, alpha=0.15)
        handles += axes.plot([], [], **style._asdict())
        labels.append(f"n = {answer['n']:,.0f}" if reached else "not reached")
    axes.legend(handles, labels, loc="lower right", fontsize=7, frameon=True, edgecolor="none")
