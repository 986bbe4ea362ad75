"""A grid of Monte Carlo measures: a row a measure, a column a scenario, and tau across."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pvrf_sim.figures.frame import BARS, Z, framed_figure, panel_title
from pvrf_sim.figures.style import MethodStyle, journal_style, method_styles
from pvrf_sim.study.summaries.captions import (
    TIME_LOST,
    column_title,
    count_range,
    describe_test,
    split_cells,
)
from pvrf_sim.study.summaries.stopping import EARLY_STOP_BIAS, has_looks

_MOST_TICKS = 6


class Measure(NamedTuple):
    column: str
    label: str
    target: float | None = None
    """Drawn as a line."""
    from_zero: bool = True
    is_share: bool = False


ERROR_ROWS = (Measure("rmse", "RMSE"), Measure("rmse_delta", r"RMSE$_\Delta$"))
CONTRAST_ROWS = (
    Measure("ate_bias", "Bias of the contrast, A − B", 0.0, from_zero=False),
    Measure("coverage", "Coverage of the 95% interval", 0.95, from_zero=False, is_share=True),
)
POWER_ROWS = (Measure("power", "Power", is_share=True),)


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
    has_value = summary[[measure.column for measure in measures]].notna().any(axis=1)
    # A method that never gave a result stays, so that the notes count it.
    summary = summary[has_value | (summary["n"] == 0)]
    cells, legend = split_cells(summary), [styles[name] for name in summary["method"].unique()]
    notes = [*(power_notes(summary) if measures == POWER_ROWS else _mean_notes(summary)), *notes]
    with journal_style():
        figure = framed_figure((len(measures), len(cells)), title, legend, notes)
        # Scenarios have their own time scales; the variants of one scenario share theirs.
        share_y = summary["scenario"].nunique() == 1 or measures == POWER_ROWS
        grid = figure.subplots(
            len(measures), len(cells), sharex="col", sharey="row" if share_y else False,
            squeeze=False,
        )  # fmt: skip
        for column, cell in zip(grid.T, cells, strict=True):
            _draw_column(column, cell, measures, styles)
            heading = column_title(cell, with_censoring=summary["censoring"].nunique() > 1)
            heading += ["(time lost)"] if cell["competing"].any() else []
            column[0].set_title(panel_title(heading, figure, len(cells)))
        for row, measure in zip(grid, measures, strict=True):
            _finish_row(row, measure)
        figure.align_ylabels(grid[:, 0])
    return figure


def power_notes(summary: pd.DataFrame) -> Iterator[str]:
    tested = summary.dropna(subset="power")
    yield f"Shares of {count_range(tested['n_tested'])} trials; {BARS}.{_failures(summary)}"
    by_scenario = {row["scenario"]: describe_test(row) for row in tested.to_dict("records")}
    if len(set(by_scenario.values())) == 1:
        yield f"A trial rejects with a {describe_test(tested.iloc[0])}."
    else:
        yield "; ".join(f"{name}: {test}" for name, test in by_scenario.items()) + "."
    if (most := tested["short"].max()) > 0:
        yield f"Up to {100 * most:.3g}% ended before τ, and count as not rejecting."
    if tested["competing"].any():
        has_logrank = tested["test"].str.startswith("cause-specific").any()
        logrank = " The log-rank test is cause-specific." if has_logrank else ""
        yield f"With competing events, contrasts are of the {TIME_LOST}.{logrank}"


def _mean_notes(summary: pd.DataFrame) -> Iterator[str]:
    note = f"Means of {count_range(summary['n'])} replications; {BARS}."
    if summary["n"].max() == 1:
        note = "One replication, so the Monte Carlo error is unknown."
    yield note + _failures(summary)
    yield from estimate_notes(summary)


def estimate_notes(summary: pd.DataFrame) -> Iterator[str]:
    """What a figure of estimates, or of their errors, must say of them."""
    if n_short := summary["n_short"].sum():
        yield f"Fits left out because follow-up ended before τ: {n_short:,}."
    if has_looks(summary):
        yield EARLY_STOP_BIAS
    if summary["competing"].any():
        yield f"Time lost: the {TIME_LOST}. The contrast is B's time lost minus A's."


def _failures(summary: pd.DataFrame) -> str:
    n_failed = summary["n_failed"].sum()
    return f" Failed fits left out: {n_failed:,}." if n_failed else ""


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
    bars = Z * rows[f"{measure.column}_mcse"].fillna(0)
    below, above = bars, bars
    if measure.is_share:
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
        if measure.from_zero:
            axes.set_ylim(0, 1.02 if measure.is_share else None)
