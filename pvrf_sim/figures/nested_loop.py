"""Nested-loop plots (Rücker and Schwarzer, 2014): all of a factorial study along one axis."""

import re
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pvrf_sim.basics.errors import listing
from pvrf_sim.figures.frame import Z, framed_figure
from pvrf_sim.figures.study_grid import (
    CONTRAST_ROWS,
    ERROR_ROWS,
    POWER_ROWS,
    Measure,
    estimate_notes,
)
from pvrf_sim.figures.style import MethodStyle, journal_style, plain
from pvrf_sim.study.replication.rows import vary_columns
from pvrf_sim.study.summaries.captions import column_title, count_range, describe_test

_PAGES = {"errors": ERROR_ROWS, "coverage": CONTRAST_ROWS, "power": POWER_ROWS}
_MOST_MARKED = 40


def nested_loop_plots(
    summary: pd.DataFrame, styles: Mapping[str, MethodStyle], notes: Sequence[str] = ()
) -> Iterator[tuple[str, Figure]]:
    """Of one study, if it is factorial."""
    if not is_factorial(summary):
        return
    factors = _factors(summary)
    codes = np.column_stack([factor.codes for factor in factors.values()])
    steps, place = np.unique(codes, axis=0, return_inverse=True)
    rows = summary.assign(**{" place": place.ravel()})
    for kind, measures in _PAGES.items():
        if shown := [measure for measure in measures if rows[measure.column].notna().any()]:
            name = re.sub(r"[^\w.-]+", "_", f"nested_loop_{kind}_{summary['scenario'].iloc[0]}")
            yield name, _page(rows, shown, factors, steps, styles, notes)


def is_factorial(summary: pd.DataFrame) -> bool:
    """Whether it has a key of ``vary``, and another factor: a key, the setting or the horizon."""
    factors = _factors(summary)
    return len(factors) > 1 and not factors.keys().isdisjoint(vary_columns(summary))


def _factors(summary: pd.DataFrame) -> dict[str, pd.Categorical]:
    """The outermost first. A setting's name may only follow a varied censoring proportion."""
    varied = [key for key in vary_columns(summary) if summary[key].nunique() > 1]
    factors = {key: _levels(summary[key]) for key in varied}
    if varied and summary.groupby(varied)["setting"].nunique().max() > 1:
        factors["setting"] = _levels(summary["setting"])
    # The tau of a quantile moves with the other factors.
    horizons = summary.sort_values(["tau_quantile", "tau"])[["tau_quantile", "tau"]]
    labels = [f"{tau:.6g}" if np.isnan(q) else f"q{100 * q:.10g}" for q, tau in horizons.to_numpy()]
    if len(levels := list(dict.fromkeys(labels))) > 1:
        factors["τ"] = pd.Categorical(pd.Series(labels, horizons.index)[summary.index], levels)
    return factors


def _levels(values: pd.Series) -> pd.Categorical:
    levels = list(dict.fromkeys(values))
    return pd.Categorical(values, sorted(levels) if isinstance(levels[0], Real) else levels)


def _page(
    rows: pd.DataFrame,
    measures: list[Measure],
    factors: Mapping[str, pd.Categorical],
    steps: np.ndarray,
    styles: Mapping[str, MethodStyle],
    notes: Sequence[str],
) -> Figure:
    rows = rows[rows[[measure.column for measure in measures]].notna().any(axis=1)]
    is_power = tuple(measures) == POWER_ROWS
    notes = [
        f"Each step is one combination of the factors, with "
        f"{count_range(rows['n_tested' if is_power else 'n'])} replications. Bands span ±{Z} Monte "
        "Carlo standard errors.",
        *([f"A trial rejects with a {describe_test(rows.iloc[0])}."] if is_power else []),
        *([] if is_power else estimate_notes(rows)),
        *notes,
    ]
    legend = [styles[name] for name in rows["method"].unique()]
    heights = [1.0] * len(measures) + [0.2 * len(factors)]
    with journal_style():
        shape = (max(2, round(sum(heights))), 3)
        figure = framed_figure(shape, column_title(rows)[0], legend, notes)
        *panels, key = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        for axes, measure in zip(panels, measures, strict=True):
            for name, own in rows.groupby("method", sort=False):
                own = own.set_index(" place").reindex(range(len(steps)))
                _draw_steps(axes, own, measure, styles[str(name)])
            if (level := rows["alpha"].iloc[0] if is_power else measure.target) is not None:
                axes.axhline(level, color="0.45", linewidth=0.7, zorder=1)
            axes.set(ylabel=measure.label, xticks=[], xlim=(0, len(steps)))
            axes.set_ylim(0 if measure.from_zero else None, 1.02 if is_power else None)
            axes.grid(axis="y")
        _draw_factors(key, factors, steps)
        figure.align_ylabels(panels)
    return figure


def _draw_steps(axes: Axes, rows: pd.DataFrame, measure: Measure, style: MethodStyle) -> None:
    values = rows[measure.column].to_numpy(float)
    band = Z * rows[f"{measure.column}_mcse"].fillna(0).to_numpy(float)
    low, high = np.clip(
        [values - band, values + band], *((0, 1) if measure.is_share else (-np.inf, np.inf))
    )
    across = _edges(len(values))
    axes.fill_between(across, low.repeat(2), high.repeat(2), fc=style.color, alpha=0.18, lw=0)
    axes.plot(across, values.repeat(2), color=style.color, linestyle=style.linestyle, lw=0.9)
    if len(values) <= _MOST_MARKED:
        axes.plot(
            np.arange(len(values)) + 0.5, values, **style._replace(linestyle="none")._asdict()
        )


def _draw_factors(axes: Axes, factors: Mapping[str, pd.Categorical], steps: np.ndarray) -> None:
    """A staircase for each, which rises through its levels in the order of its label."""
    for at, (name, factor) in enumerate(factors.items()):
        heights = -at + 0.45 * steps[:, at] / (len(factor.categories) - 1)
        axes.plot(_edges(len(steps)), heights.repeat(2), color="0.35", linewidth=0.7)
        label = f"{name}: {listing(map(_level, factor.categories), 10)}"
        axes.text(0, 0.52 - at, plain(label[:125]), size=7, va="bottom", in_layout=False)
    axes.set_ylim(0.9 - len(factors), 1)
    axes.set_axis_off()


def _level(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _edges(n_steps: int) -> np.ndarray:
    return np.arange(n_steps + 1).repeat(2)[1:-1]
