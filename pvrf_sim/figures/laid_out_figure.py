"""The one figure that a user lays out with ``--measure``, ``--x``, ``--rows`` and ``--columns``."""

from collections.abc import Iterable, Sequence
from functools import partial

from pvrf_sim.basics.errors import InputError, listing
from pvrf_sim.figures.figure_frame import PlannedFigure, file_name
from pvrf_sim.figures.measure_panels import Grid, Panel, draw_panels
from pvrf_sim.study.performance.measures import Measure
from pvrf_sim.study.summaries.dimensions import Dimension
from pvrf_sim.study.summaries.layout import (
    conditions,
    fixed_conditions,
    further_dimensions,
    ordered_groups,
)
from pvrf_sim.study.summaries.summary import Summary

MOST_PANELS = 100


def laid_out_figure(
    summary: Summary,
    measures: Sequence[Measure],
    across: Dimension,
    rows: Sequence[Dimension] = (),
    columns: Sequence[Dimension] = (),
    notes: Iterable[str] = (),
) -> PlannedFigure:
    """Plans a figure with a line for each method, and further panels for whatever else varies."""
    for measure in measures:
        if any(isinstance(row[measure.name], str) for row in summary.rows):
            raise InputError(
                f"--measure: {summary.csv_name(measure)} is text, and cannot be drawn."
            )
    summary = summary.with_results(measures)
    grid = panel_grid(summary, measures, across, rows, columns)
    if (n_panels := sum(bool(panel.rows) for line in grid for panel in line)) > MOST_PANELS:
        names = [each.name for each in further_dimensions(summary, _within_panel(summary, across))]
        raise InputError(
            f"The figure would have {n_panels:,} panels, and the limit is {MOST_PANELS}. Choose a "
            f"level of some of {listing(names)} with --where."
        )
    # A journal's figure has no title, so the levels that all panels share go in its notes.
    if fixed := fixed_conditions(summary, [*_within_panel(summary, across), *rows, *columns]):
        notes = [f"In all panels: {', '.join(fixed)}.", *notes]
    name = file_name(*map(summary.csv_name, measures), "by", across.name)
    return PlannedFigure("main", name, partial(draw_panels, summary, grid, across, "", notes))


def panel_grid(
    summary: Summary,
    measures: Sequence[Measure],
    across: Dimension,
    rows: Sequence[Dimension] = (),
    columns: Sequence[Dimension] = (),
) -> Grid:
    placed = [*_within_panel(summary, across), *rows, *columns]
    further, estimand = further_dimensions(summary, placed), summary.dimensions["estimand"]
    # Values of different estimands are on different scales, and must not share a panel.
    scaled = summary.having(*(m.name for m in measures if m.is_of_estimand and m.has_unit))
    if len({row["estimand"] for row in scaled.rows}) > 1 and estimand not in placed:
        further.append(estimand)
    if len(measures) == len(further) == 1 and not (rows or columns):
        return wrapped_grid(titled_panels(summary, measures[0], further))
    if not columns:
        columns, further = further[:1], further[1:]
    rows = [*rows, *further]

    across_levels = list(ordered_groups(summary.rows, columns))
    grid = []
    for measure in measures:
        for row_levels, line in ordered_groups(summary.rows, rows).items():
            by_column = ordered_groups(line, columns)
            grid.append([Panel(measure, by_column.get(levels, ())) for levels in across_levels])
            grid[-1][-1] = grid[-1][-1]._replace(side_title=conditions(rows, row_levels))
    titles = (conditions(columns, levels) for levels in across_levels)
    grid[0] = [panel._replace(title=title) for panel, title in zip(grid[0], titles, strict=True)]
    return grid


def titled_panels(summary: Summary, measure: Measure, by: Sequence[Dimension]) -> list[Panel]:
    """A panel for each combination of levels, which its title names."""
    groups = ordered_groups(summary.rows, by).items()
    return [Panel(measure, rows, conditions(by, levels)) for levels, rows in groups]


def wrapped_grid(panels: Sequence[Panel]) -> Grid:
    n_columns = column_count(len(panels))
    filled = [*panels, *[Panel(panels[0].measure, ())] * (-len(panels) % n_columns)]
    return [filled[at : at + n_columns] for at in range(0, len(filled), n_columns)]


def column_count(n_panels: int) -> int:
    """The number of panels per row: three, or two or four if that leaves no gap in the grid."""
    if n_panels % 3 and n_panels % 2 == 0:
        return 2 if n_panels < 8 else 4 if n_panels % 4 == 0 else 3
    return min(n_panels, 3)


def _within_panel(summary: Summary, across: Dimension) -> list[Dimension]:
    return [across, summary.dimensions["method"]]
