"""The figures that ``plot`` draws without ``--measure``. Empty figures are skipped."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
from matplotlib.figure import Figure

from pvrf_sim.figures.figure_frame import PlannedFigure, file_name
from pvrf_sim.figures.laid_out_figure import titled_panels, wrapped_grid
from pvrf_sim.figures.measure_panels import Panel, draw_panels
from pvrf_sim.figures.nested_loop import is_factorial, nested_loop_plot
from pvrf_sim.figures.stopping import stopping_figure
from pvrf_sim.figures.zip_plot import zip_plots
from pvrf_sim.study.performance.measures import COUNTS, MEASURES, Measure
from pvrf_sim.study.summaries.captions import cell_title, study_title
from pvrf_sim.study.summaries.dimensions import Dimension, censoring_title
from pvrf_sim.study.summaries.layout import further_dimensions
from pvrf_sim.study.summaries.summary import Summary, grouped
from pvrf_sim.survival.estimands import RMST_DIFFERENCE

ERRORS = (MEASURES["rmse"], MEASURES["rmse_delta"])
_BIAS_AND_COVERAGE = (MEASURES["ate_bias"], MEASURES["coverage"])
_POWER = MEASURES["power"]
_MOST_COLUMNS, _MOST_PANELS, _MOST_METRICS = 4, 9, 4

Item = TypeVar("Item")


def default_figures(
    summary: Summary, notes: Sequence[str] = (), n_zip_pages: int = 4
) -> Iterator[PlannedFigure]:
    """Plans every default figure of the summary. ``notes`` are cautions to print under each."""
    yield from _figures_by_horizon(summary, notes)
    for study in summary.having("power").studies():
        for factor in numeric_factors(study):
            yield from _power_curves(study, factor, notes)
    with_looks = summary.having("n_analyses").split(lambda row: row.case)
    for part, (case,) in _pages(with_looks, 1):
        draw = partial(stopping_figure, case, notes)
        yield PlannedFigure("stopping", file_name("stopping", part), draw)
    for study in summary.studies():
        name = study.rows[0]["scenario"]
        for kind, shown, measures in _subjects(study) if is_factorial(study) else ():
            if with_values := [each for each in measures if shown.having(each.name).rows]:
                draw = partial(nested_loop_plot, shown, with_values, notes)
                yield PlannedFigure("nested_loop", file_name("nested_loop", kind, name), draw)
        for estimand, own in _by_estimand(study.having("coverage")):
            yield from zip_plots(own, file_name("zip", estimand, name), notes, n_zip_pages)


def main_axes(summary: Summary) -> tuple[Measure, Dimension, list[Dimension]]:
    """The main measure, the best dimension for the x axis, and the other dimensions that vary."""
    preferred = ["rmse"] * summary.is_about_predictions + [
        "power",
        "rmse_delta",
        "ate_bias",
        "ate",
    ]
    candidates = [*(MEASURES[name] for name in preferred), *summary.metrics, COUNTS["n"]]
    measure = next(each for each in candidates if summary.having(each.name).rows)
    summary, method = summary.having(measure.name), summary.dimensions["method"]
    varying = further_dimensions(summary, [method])
    ordered = [*numeric_factors(summary), *(each for each in varying if each.name == "tau")]
    across = max(
        ordered or varying or [method],
        key=lambda each: len({row.levels.get(each.name) for row in summary.rows}),
    )
    return measure, across, further_dimensions(summary, [method, across])


def horizon_grid(
    summary: Summary, measures: Sequence[Measure], title: str = "", notes: Sequence[str] = ()
) -> Figure:
    """A row of panels for each measure, a column for each design, and the horizons across."""
    cells = summary.with_results(measures).cells()
    censoring_varies = len({str(row["censoring"]) for row in summary.rows}) > 1
    grid = [[Panel(measure, cell.rows) for cell in cells] for measure in measures]
    for at, cell in enumerate(cells):
        heading = cell_title(cell, censoring_varies) + ["(time lost)"] * cell.rows[0]["competing"]
        grid[0][at] = grid[0][at]._replace(title=heading)
    return draw_panels(summary, grid, summary.dimensions["tau"], title, notes)


def numeric_factors(study: Summary) -> list[Dimension]:
    """The factors with several numbers as levels, over which a curve can be drawn."""
    found = []
    for factor in study.factors:
        levels = {row.levels.get(factor.name) for row in study.rows}
        is_numeric = all(isinstance(level, int | float) for level in levels)
        found += [factor] * (is_numeric and len(levels) > 1 and factor.name != "seed")
    return found


def _subjects(summary: Summary) -> Iterator[tuple[str, Summary, Sequence[Measure]]]:
    """Yields the file name prefix, rows and measures for each figure of errors, coverage or power.

    Each estimand has its own figure of bias and coverage.
    """
    yield "errors", summary, ERRORS
    for estimand, own in _by_estimand(summary):
        yield file_name("coverage", estimand), own, _BIAS_AND_COVERAGE
    yield "power", summary, [_POWER]


def _by_estimand(summary: Summary) -> Iterator[tuple[str, Summary]]:
    """Each estimand's name for file names (empty for the RMST difference), with its rows."""
    for name, rows in grouped(summary.having("estimand").rows, lambda row: row["estimand"]).items():
        yield "" if name == RMST_DIFFERENCE.name else name, summary.only(rows)


def _figures_by_horizon(summary: Summary, notes: Sequence[str]) -> Iterator[PlannedFigure]:
    """Figures of the measures against the horizon, one set for each censoring proportion.

    Power is left out for studies that get power curves against a numeric factor.
    """
    tested = summary.having("power").studies()
    with_curves = {study.rows[0]["scenario"] for study in tested if numeric_factors(study)}
    levels = grouped(summary.rows, lambda row: row["censoring"] if row.has("censoring") else np.inf)
    for proportion in sorted(levels):
        level, is_given = summary.only(levels[proportion]), proportion < np.inf
        title = censoring_title(proportion) if is_given else ""
        suffix = f"censoring_{100 * proportion:.10g}" if is_given else ""
        *estimates, _ = _subjects(level)
        metrics = [each for each in summary.metrics if level.having(each.name).rows]
        subjects = [
            *estimates,
            *(
                (file_name("metrics", part), level, page)
                for part, page in _pages(metrics, _MOST_METRICS)
            ),
            (
                "power",
                level.only(r for r in level.rows if r["scenario"] not in with_curves),
                [_POWER],
            ),
        ]
        for name, shown, measures in subjects:
            kind = name.partition("_")[0]
            # The figure of bias and coverage includes only designs that have confidence intervals.
            needed = ["coverage"] if kind == "coverage" else [each.name for each in measures]
            cells = [cell for cell in shown.cells() if cell.having(*needed).rows]
            for part, page in _pages(cells, _MOST_COLUMNS):
                rows = summary.only(row for cell in page for row in cell.rows)
                draw = partial(horizon_grid, rows, measures, title, notes)
                yield PlannedFigure(kind, file_name(name, suffix, part), draw)


def _power_curves(
    study: Summary, factor: Dimension, notes: Sequence[str]
) -> Iterator[PlannedFigure]:
    within_panel = [factor, study.dimensions["method"]]
    panels = titled_panels(study, _POWER, further_dimensions(study, within_panel))
    title = study_title(study, within_panel)
    for part, page in _pages(panels, _MOST_PANELS):
        name = file_name("power", study.rows[0]["scenario"], "by", factor.name, part)
        draw = partial(draw_panels, study, wrapped_grid(page), factor, title, notes)
        yield PlannedFigure("power", name, draw)


def _pages(items: Sequence[Item], most: int) -> Iterator[tuple[str, list[Item]]]:
    """Splits items evenly into pages of at most ``most``, each with its file name suffix."""
    n_pages = -(-len(items) // most)
    for number, part in enumerate(np.array_split(range(len(items)), n_pages) if items else [], 1):
        yield f"part{number}" if n_pages > 1 else "", [items[at] for at in part]
