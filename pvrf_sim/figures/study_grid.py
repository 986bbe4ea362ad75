"""A grid of Monte Carlo measures: a row a measure, a column a scenario, and tau across."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pvrf_sim.figures.style import PAGE_WIDTH, MethodStyle, journal_style, method_styles, plain
from pvrf_sim.study.summaries.captions import column_title, split_cells

_Z = 1.96
_MOST_TICKS = 6


class Measure(NamedTuple):
    column: str
    label: str
    target: float | None = None
    """Drawn as a line. A measure without one is an error, whose axis starts at 0."""


ERROR_ROWS = (Measure("rmse", "RMSE"), Measure("rmse_delta", r"RMSE$_\Delta$"))
CONTRAST_ROWS = (
    Measure("ate_bias", "Bias of the average contrast", 0.0),
    Measure("coverage", "Coverage of the 95% interval", 0.95),
)


def draw_grid(
    summary: pd.DataFrame,
    measures: Sequence[Measure] = ERROR_ROWS,
    *,
    title: str = "",
    notes: Sequence[str] = (),
    styles: Mapping[str, MethodStyle] | None = None,
) -> Figure:
    """Draw rows of ``summarize``, with a column for each scenario, variant and setting in them."""
    styles = styles or method_styles(summary["method"])
    cells = split_cells(summary)
    width = min(PAGE_WIDTH, 1.9 + 2.1 * len(cells))
    shown = [styles[name] for name in summary["method"].unique()]
    n_across = _legend_columns(shown, width)
    note = "\n".join(textwrap.fill(line, int(width * 20)) for line in [_bars_note(summary), *notes])
    legend_height = 0.18 * -(-len(shown) // n_across) + 0.08
    foot_height = legend_height + 0.115 * (note.count("\n") + 1) + 0.06
    height = 1.95 * len(measures) + 0.8 + foot_height
    with journal_style():
        figure = Figure(figsize=(width, height))
        foot = foot_height / height
        figure.set_layout_engine("constrained", rect=(0, foot, 1, 1 - foot))
        # Scenarios have their own time scales; the variants of one scenario share theirs.
        share_y = summary["scenario"].nunique() == 1
        grid = figure.subplots(
            len(measures), len(cells), sharex="col", sharey="row" if share_y else False,
            squeeze=False,
        )  # fmt: skip
        for column, cell in zip(grid.T, cells, strict=True):
            _draw_column(column, cell, measures, styles)
            column[0].set_title(_heading(cell, summary, int((width - 0.9) * 14 / len(cells))))
        for row, measure in zip(grid, measures, strict=True):
            _finish_row(row, measure)
        figure.align_ylabels(grid[:, 0])
        if title:
            figure.suptitle(plain(title), fontsize=9.5, fontweight="bold")
        handles = [Line2D([], [], **style._asdict()) for style in shown]
        figure.legend(
            handles, [style.label for style in shown], loc="upper center", ncols=n_across,
            bbox_to_anchor=(0.5, foot), borderaxespad=0, columnspacing=1.2, handlelength=2.4,
            handletextpad=0.5,
        )  # fmt: skip
        figure.text(0.5, 0.04 / height, plain(note), ha="center", va="bottom", size=6.5, c="0.3")
    return figure


def _legend_columns(styles: Sequence[MethodStyle], width: float) -> int:
    """As few rows as fit, and those about equally full."""
    inches = [0.46 + 0.062 * len(style.label) for style in styles]
    for n_rows in range(1, len(styles)):
        n_across = -(-len(styles) // n_rows)
        if sum(max(column) for column in np.array_split(inches, n_across)) <= width:
            return n_across
    return 1


def _bars_note(summary: pd.DataFrame) -> str:
    fewest, most = summary["n"].min(), summary["n"].max()
    count = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    note = f"Means of {count} replications; bars span ±{_Z} Monte Carlo standard errors."
    if most == 1:
        note = "One replication, so the Monte Carlo error is unknown."
    n_failed = summary["n_failed"].sum()
    return note + (f" Failed fits left out: {n_failed:,}." if n_failed else "")


def _heading(cell: pd.DataFrame, summary: pd.DataFrame, n_characters: int) -> str:
    lines = column_title(cell, with_censoring=summary["censoring"].nunique() > 1)
    return plain("\n".join(textwrap.fill(line, n_characters, max_lines=3) for line in lines))


def _draw_column(
    column: Sequence[Axes],
    cell: pd.DataFrame,
    measures: Sequence[Measure],
    styles: Mapping[str, MethodStyle],
) -> None:
    # Quantiles of a skewed time crowd together at the low end, so they are spaced as quantiles.
    across = "tau_quantile" if cell["tau_quantile"].notna().all() else "tau"
    horizons = cell.drop_duplicates(across).sort_values(across)
    places = horizons[across].to_numpy()
    step = np.diff(places).min() if len(places) > 1 else 1.0
    names = cell["method"].unique()
    # A small shift keeps the methods' bars apart.
    shifts = (np.arange(len(names)) - (len(names) - 1) / 2) * step * min(0.05, 0.3 / len(names))
    for axes, measure in zip(column, measures, strict=True):
        for name, shift in zip(names, shifts * (1 if len(places) > 1 else 2), strict=True):
            rows = cell[cell["method"] == name].sort_values(across)
            _draw_series(axes, rows[across] + shift, rows, measure, styles[name])
        axes.grid(axis="y")
    ticks = horizons.iloc[:: -(-len(horizons) // _MOST_TICKS)]
    if across == "tau_quantile":
        labels = [f"{_short(tau)}\nq{100 * q:g}" for q, tau in ticks[[across, "tau"]].to_numpy()]
        column[-1].set_xticks(ticks[across], labels)
    elif len(horizons) <= _MOST_TICKS and step * 8 >= np.ptp(places):
        column[-1].set_xticks(places, [f"{tau:.4g}" for tau in places])
    column[-1].set_xlim(places[0] - 0.4 * step, places[-1] + 0.4 * step)
    column[-1].set_xlabel(r"Horizon $\tau$")


def _short(tau: float) -> str:
    return f"{tau:#.2g}" if tau < 9.95 else f"{tau:.0f}"


def _draw_series(
    axes: Axes, x: pd.Series, rows: pd.DataFrame, measure: Measure, style: MethodStyle
) -> None:
    values = rows[measure.column]
    if values.isna().all():
        return
    bars = _Z * rows[f"{measure.column}_mcse"].fillna(0)
    below, above = bars, bars
    if measure.column == "coverage":
        below, above = np.minimum(bars, values), np.minimum(bars, 1 - values)
    # A line without markers would not show a lone point.
    look = style._replace(marker=style.marker or ("_" if values.count() == 1 else ""))
    axes.errorbar(x, values, yerr=np.array([below, above]), elinewidth=0.7, **look._asdict())


def _finish_row(row: Sequence[Axes], measure: Measure) -> None:
    row[0].set_ylabel(measure.label)
    for axes in row:
        if measure.target is not None:
            axes.axhline(measure.target, color="0.45", linewidth=0.7, zorder=1)
        axes.locator_params(axis="y", nbins=5, steps=[1, 2, 5, 10])
    for axes in row:
        if measure.target is None:
            axes.set_ylim(bottom=0)
