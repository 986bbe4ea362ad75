"""Power against a varied number, or against the sample sizes that a search has tried."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pvrf_sim.figures.frame import BARS, Z, framed_figure, panel_title
from pvrf_sim.figures.style import MethodStyle, journal_style, method_styles, plain

Panel = tuple[Sequence[str], pd.DataFrame]
"""The lines of its title, and rows with ``method``, ``power``, ``power_mcse`` and perhaps the
``fitted`` power, through which the line then goes."""

_WIDEST_LINEAR = 30


def power_curves(
    panels: Sequence[Panel],
    across: str,
    *,
    level: float,
    title: str,
    notes: Sequence[str],
    styles: Mapping[str, MethodStyle],
    lowest: float = 0.0,
) -> Figure:
    """A line for each method over the column ``across``, and a grey one at ``level``."""
    # A full grid where there is one, which keeps each of two or three horizons in its column.
    n_columns = min(len(panels), 2 if len(panels) % 3 and len(panels) % 2 == 0 else 3)
    n_rows = -(-len(panels) // n_columns)
    names = dict.fromkeys(name for _, rows in panels for name in rows["method"])
    with journal_style():
        figure = framed_figure((n_rows, n_columns), title, [styles[name] for name in names], notes)
        for at, (heading, rows) in enumerate(panels):
            axes = figure.add_subplot(n_rows, n_columns, at + 1)
            for name, curve in rows.groupby("method", sort=False):
                _draw_curve(axes, curve.sort_values(across), across, styles[name])
            axes.axhline(level, color="0.45", linewidth=0.7, zorder=1)
            _scale_across(axes, rows[across])
            axes.set(ylim=(lowest - 0.02, 1.02), xlabel=plain(across))
            axes.set_ylabel("" if at % n_columns else "Power")
            axes.set_title(panel_title(heading, figure, n_columns))
            axes.grid(axis="y")
    return figure


def sample_size_figure(curve: pd.DataFrame, answers: pd.DataFrame, target: float) -> Figure:
    """The power at each ``n`` of ``curve``, and each of the ``answers`` with its interval."""
    styles = method_styles(curve["method"])
    if "fitted" in curve:  # so that the line meets the target where the answer is
        found = answers[["setting", "tau", "method", "n"]].dropna().astype({"n": float})
        curve = pd.concat([curve, found.assign(fitted=target)]) if len(found) else curve
    groups = dict(iter(curve.groupby(["setting", "tau"], sort=False)))
    figure = power_curves(
        [([str(setting), f"τ = {tau:.4g}"], rows) for (setting, tau), rows in groups.items()],
        "n",
        level=target,
        title=f"Sample size for a power of {100 * target:.10g}%",
        notes=[f"Vertical {BARS}. A band is the Monte Carlo interval of the smallest n."],
        styles=styles,
        lowest=np.floor(10 * min(curve["power"].min(), target - 0.1)).clip(0) / 10,
    )
    with journal_style():
        for axes, (setting, tau) in zip(figure.axes, groups, strict=True):
            own = answers[(answers["setting"] == setting) & (answers["tau"] == tau)]
            _mark_answers(axes, own, styles)
            axes.set_xlabel("Patients in total, n")
    return figure


def _draw_curve(axes: Axes, rows: pd.DataFrame, across: str, style: MethodStyle) -> None:
    power, bars = rows["power"], Z * rows["power_mcse"].fillna(0)
    spans = np.array([np.minimum(bars, power), np.minimum(bars, 1 - power)])
    x = rows[across].astype(float)
    if "fitted" in rows:
        axes.plot(x, rows["fitted"], **style._replace(marker="")._asdict())
        style = style._replace(linestyle="none", marker=style.marker or "_")
    axes.errorbar(x, power, spans, elinewidth=0.7, **style._asdict())


def _scale_across(axes: Axes, values: pd.Series) -> None:
    if values.min() > 0 and values.max() > _WIDEST_LINEAR * values.min():
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    else:
        whole = all(float(value).is_integer() for value in values)
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=whole))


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
