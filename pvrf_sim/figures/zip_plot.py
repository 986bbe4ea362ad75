"""Zip plots (Morris, White and Crowther, 2019): a method's intervals, with the worst on top."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pvrf_sim.figures.figure_frame import PlannedFigure, Z, framed_figure, panel_title, wrapped
from pvrf_sim.figures.style import MethodStyle, journal_style
from pvrf_sim.study.performance.measures import MEASURES, NOMINAL_COVERAGE
from pvrf_sim.study.performance.monte_carlo import with_mcse
from pvrf_sim.study.summaries.captions import cell_title, horizon_label, measure_notes
from pvrf_sim.study.summaries.method_aims import TIME_LOST
from pvrf_sim.study.summaries.sentences import capitalised
from pvrf_sim.study.summaries.summary import Summary, SummaryRow, by_method

_ROWS, _COLUMNS = 3, 4
_MOST_DRAWN = 400
_COVERS = MethodStyle("Covers the truth", "#56B4E9", "", "-")
_MISSES = MethodStyle("Misses it", "#D55E00", "", "-")
_TRUTH = MethodStyle("Truth", "#000000", "", "-")


def zip_plots(
    covered: Summary, name: str, notes: Sequence[str], n_pages: int
) -> Iterator[PlannedFigure]:
    """Pages of zip plots, with a row for each design and horizon, and a column for each method.

    ``covered`` has the summary rows with a coverage, for one study and estimand. If they do not fit
    on ``n_pages``, the designs and horizons whose coverage is furthest from 95% are shown.
    """
    cases = covered.split(lambda row: row.case)
    notes = [
        "Each line is a 95% interval; they are ranked by how far they lie from the truth, in "
        f"half-widths. The dashed line is at 95, and the grey band spans ±{Z} Monte Carlo standard "
        "errors around the coverage.",
        *measure_notes(covered, [MEASURES["coverage"]]),
        *notes,
    ]
    if max(row["n"] for row in covered.rows) > _MOST_DRAWN:
        notes.append(f"{_MOST_DRAWN} evenly spaced ranks are drawn; the coverage is of all.")
    if len(cases) > (most := n_pages * _ROWS):
        misses = [max(abs(r["coverage"] - NOMINAL_COVERAGE) for r in case.rows) for case in cases]
        notes.append(
            f"These are the {most} of {len(cases):,} cases with coverage furthest from 95%."
        )
        cases = [cases[at] for at in np.sort(np.argsort(-np.array(misses), kind="stable")[:most])]
    methods = list(by_method(covered.rows))
    pages = [
        partial(_page, cases[row : row + _ROWS], methods[column : column + _COLUMNS], notes)
        for row in range(0, len(cases), _ROWS)
        for column in range(0, len(methods), _COLUMNS)
    ]
    for number, draw in enumerate(pages, 1):
        yield PlannedFigure("zip", name + f"_part{number}" * (len(pages) > 1), draw)


def _page(cases: Sequence[Summary], methods: Sequence[str], notes: Sequence[str]) -> Figure:
    shape, title = (len(cases), len(methods)), cell_title(cases[0])[0]
    with journal_style():
        figure = framed_figure(shape, title, [_COVERS, _MISSES, _TRUTH], notes)
        grid = figure.subplots(*shape, sharex="row", sharey=True, squeeze=False)
        for line, case in zip(grid, cases, strict=True):
            first, rows = case.rows[0], {row["method"]: row for row in case.rows}
            limits = _horizontal_limits(case)
            estimand = capitalised(first.estimand_words.replace(TIME_LOST, "time lost"))
            for axes, name in zip(line, methods, strict=True):
                if name not in rows:
                    axes.set_axis_off()
                    continue
                _draw_intervals(axes, rows[name], limits)
                share, mcse = rows[name].estimate("coverage")
                coverage = with_mcse(100 * share, 100 * mcse)
                heading = [case.method_label(rows[name]), f"{coverage}% cover"]
                axes.set_title(panel_title(heading, figure, len(methods)), size=8)
                axes.set_xlabel(panel_title([estimand], figure, len(methods)), size=7.5)
            place = [*cell_title(case)[1:], f"τ = {horizon_label(first)}"]
            place_text = wrapped([", ".join(place)], 32)
            line[0].set(xlim=limits, ylim=(0, 101))
            line[0].set_ylabel(f"{place_text}\nCentile", size=7.5)
    return figure


def _horizontal_limits(case: Summary) -> tuple[float, float]:
    """Limits around the truth and 99.5% of the intervals' ends, so that outliers are cut off."""
    ends = [row.replications(end) for row in case.rows for end in ("ate_lower", "ate_upper")]
    pooled, truth = np.concatenate(ends), case.rows[0]["ate_true"]
    low, high = np.quantile([truth, *pooled[np.isfinite(pooled)]], [0.0025, 0.9975])
    low, high = min(low, truth), max(high, truth)
    margin = 0.05 * (high - low) or 1
    return low - margin, high + margin


def _draw_intervals(axes: Axes, row: SummaryRow, limits: tuple[float, float]) -> None:
    lower, upper, truth = (
        row.replications("ate_lower"),
        row.replications("ate_upper"),
        row["ate_true"],
    )
    # An infinite end is drawn as one far outside the panel.
    far = 1e6 * (limits[1] - limits[0])
    lower, upper = (
        each[~np.isnan(lower)].clip(truth - far, truth + far) for each in (lower, upper)
    )
    distance = np.abs(lower + upper - 2 * truth) / np.maximum(upper - lower, 1e-200)
    n_drawn = min(len(lower), _MOST_DRAWN)
    centiles = (np.arange(n_drawn) + 0.5) / n_drawn
    drawn = np.argsort(distance, kind="stable")[(centiles * len(lower)).astype(int)]
    covers = ((lower <= truth) & (truth <= upper))[drawn]
    colours = np.where(covers, _COVERS.color, _MISSES.color).tolist()
    width = float(np.clip(100 / n_drawn, 0.4, 2))
    axes.hlines(100 * centiles, lower[drawn], upper[drawn], colors=colours, linewidth=width)
    axes.axvline(truth, color=_TRUTH.color, linewidth=0.7)
    axes.axhline(100 * NOMINAL_COVERAGE, color="0.2", linewidth=0.6, linestyle="--")
    coverage, mcse = (100 * each for each in row.estimate("coverage"))
    if mcse > 0:
        axes.axhspan(coverage - Z * mcse, coverage + Z * mcse, fc="0.5", alpha=0.3, zorder=0)
    axes.locator_params(axis="x", nbins=4)
