"""Zip plots (Morris, White and Crowther, 2019): a method's intervals, with the worst on top."""

import re
import textwrap
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pvrf_sim.figures.frame import Z, framed_figure, panel_title
from pvrf_sim.figures.study_grid import estimate_notes
from pvrf_sim.figures.style import MethodStyle, journal_style, plain
from pvrf_sim.methods.registry import method_label
from pvrf_sim.study.replication.rows import vary_columns
from pvrf_sim.study.summaries.captions import column_title, horizon_label
from pvrf_sim.study.summaries.monte_carlo import with_mcse

_ROWS, _COLUMNS = 3, 4
_MOST_DRAWN = 400
_COVERS = MethodStyle("Covers the truth", "#56B4E9", "", "-")
_MISSES = MethodStyle("Misses it", "#D55E00", "", "-")
_TRUTH = MethodStyle("True contrast", "#000000", "", "-")


def zip_plots(
    rows: pd.DataFrame, summary: pd.DataFrame, notes: Sequence[str] = (), n_pages: int = 4
) -> Iterator[tuple[str, Figure]]:
    """Of one study: a row a setting and horizon, and a column a method that has intervals.

    Where ``n_pages`` cannot hold all rows, those are shown in which coverage is furthest from 95%.
    """
    covered = summary[summary["coverage"].notna()]
    if covered.empty:
        return
    keys = [key for key in [*vary_columns(summary), "setting", "tau"] if key in rows]
    cases = [case for _, case in covered.groupby(keys, sort=False)]
    notes = [
        "Each line is a 95% interval; they are ranked by how far they lie from the truth, in "
        f"half-widths. The dashed line is at 95, and the grey band spans ±{Z} Monte Carlo standard "
        "errors around the coverage.",
        *estimate_notes(covered),
        *notes,
    ]
    if covered["n"].max() > _MOST_DRAWN:
        notes.append(f"{_MOST_DRAWN} evenly spaced ranks are drawn; the coverage is of all.")
    if len(cases) > (most := n_pages * _ROWS):
        misses = np.array([(case["coverage"] - 0.95).abs().max() for case in cases])
        notes.append(
            f"These are the {most} of {len(cases):,} cases with coverage furthest from 95%."
        )
        cases = [cases[at] for at in np.sort(np.argsort(-misses, kind="stable")[:most])]
    methods = list(covered["method"].unique())
    pages = [
        (cases[row : row + _ROWS], methods[column : column + _COLUMNS])
        for row in range(0, len(cases), _ROWS)
        for column in range(0, len(methods), _COLUMNS)
    ]
    name = re.sub(r"[^\w.-]+", "_", f"zip_{summary['scenario'].iloc[0]}")
    for number, (shown, names) in enumerate(pages, 1):
        yield name + f"_part{number}" * (len(pages) > 1), _page(rows, keys, shown, names, notes)


def _page(
    rows: pd.DataFrame,
    keys: list[str],
    cases: list[pd.DataFrame],
    methods: list[str],
    notes: Sequence[str],
) -> Figure:
    shape, title = (len(cases), len(methods)), column_title(cases[0])[0]
    with journal_style():
        figure = framed_figure(shape, title, [_COVERS, _MISSES, _TRUTH], notes)
        grid = figure.subplots(*shape, sharex="row", sharey=True, squeeze=False)
        for line, case in zip(grid, cases, strict=True):
            in_case = np.all([rows[key] == case[key].iloc[0] for key in keys], axis=0)
            own = rows.loc[in_case, ["method", "ate_lower", "ate_upper", "ate_true"]].dropna()
            place = [*column_title(case)[1:], f"τ = {horizon_label(case.iloc[0])}"]
            for axes, name in zip(line, methods, strict=True):
                if (record := case[case["method"] == name]).empty:
                    axes.set_axis_off()
                    continue
                coverage, mcse = 100 * record[["coverage", "coverage_mcse"]].to_numpy(float)[0]
                _draw_intervals(axes, own[own["method"] == name], coverage, mcse)
                heading = [method_label(name), f"{with_mcse(coverage, mcse)}% cover"]
                axes.set_title(panel_title(heading, figure, len(methods)), size=8)
            # One wild interval must not squeeze the others.
            low, high = own["ate_lower"].quantile(0.005), own["ate_upper"].quantile(0.995)
            low, high = min(low, own["ate_true"].iloc[0]), max(high, own["ate_true"].iloc[0])
            margin = 0.05 * (high - low) or 1
            line[0].set(xlim=(low - margin, high + margin), ylim=(0, 101))
            line[0].set_ylabel(f"{_wrapped(place)}\nCentile", size=7.5)
            contrast = "Time lost, B minus A" if case["competing"].any() else "RMST, A minus B"
            for axes in line:
                axes.set_xlabel(contrast, size=7.5)
    return figure


def _wrapped(parts: list[str]) -> str:
    return plain(
        textwrap.fill(", ".join(part for part in parts if part != "base"), 32, max_lines=5)
    )


def _draw_intervals(axes: Axes, rows: pd.DataFrame, coverage: float, mcse: float) -> None:
    lower, upper, truth = (rows[name].to_numpy() for name in ("ate_lower", "ate_upper", "ate_true"))
    distance = np.abs(lower + upper - 2 * truth) / np.maximum(upper - lower, 1e-200)
    n_drawn = min(len(rows), _MOST_DRAWN)
    centiles = (np.arange(n_drawn) + 0.5) / n_drawn
    drawn = np.argsort(distance, kind="stable")[(centiles * len(rows)).astype(int)]
    covers = ((lower <= truth) & (truth <= upper))[drawn]
    colours = np.where(covers, _COVERS.color, _MISSES.color).tolist()
    width = float(np.clip(100 / n_drawn, 0.4, 2))
    axes.hlines(100 * centiles, lower[drawn], upper[drawn], colors=colours, linewidth=width)
    axes.axvline(truth[0], color=_TRUTH.color, linewidth=0.7)
    axes.axhline(95, color="0.2", linewidth=0.6, linestyle="--")
    if mcse > 0:
        axes.axhspan(coverage - Z * mcse, coverage + Z * mcse, fc="0.5", alpha=0.3, zorder=0)
    axes.locator_params(axis="x", nbins=4)
