"""``pvrf-sim plot``"""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvrf_sim.basics.errors import InputError, listing
from pvrf_sim.cli.shared.layout_options import (
    Where,
    dimension_option,
    measure_option,
    refuse_without_measure,
    split_names,
)
from pvrf_sim.cli.shared.options import Studies
from pvrf_sim.cli.shared.terminal import notify

if TYPE_CHECKING:
    from pvrf_sim.study.summaries.summary import Summary

_MOST_UNANNOUNCED = 12


def plot(
    directory: Studies,
    measure: Annotated[list[str] | None, measure_option("Draw one figure")] = None,
    x: Annotated[
        str | None, typer.Option("--x", metavar="F", help="The factor on its horizontal axis.")
    ] = None,
    rows: Annotated[
        list[str] | None, dimension_option("The factors of its rows of panels.")
    ] = None,
    columns: Annotated[
        list[str] | None, dimension_option("The factors of its columns of panels.")
    ] = None,
    where: Where = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write.  [default: DIR/figures]")
    ] = None,
    formats: Annotated[
        str, typer.Option("--format", metavar="A,B", help="Any of png, pdf and svg.")
    ] = "png,pdf",
) -> None:
    """Draw the errors, coverage and power of stored studies."""
    refuse_without_measure(measure, x=x, rows=rows, columns=columns)

    from pvrf_sim.cli.shared.study_notes import chosen_summary, figure_cautions
    from pvrf_sim.figures.laid_out_figure import laid_out_figure
    from pvrf_sim.figures.study_figures import default_figures
    from pvrf_sim.figures.style import parse_formats, save_figure
    from pvrf_sim.study.summaries.layout import chosen_dimensions, chosen_measures

    suffixes = parse_formats(formats)
    studies, summary = chosen_summary(directory, where)
    notes = figure_cautions(studies)
    if measure:
        measures = chosen_measures(summary, split_names(measure, summary.measures))
        if x is None:
            raise InputError(f"--measure needs --x, one of: {listing(summary.dimensions, 20)}.")
        down, side_by_side = (split_names(each, summary.dimensions) for each in (rows, columns))
        (across,), by_row, by_column = chosen_dimensions(
            summary, x=[x], rows=down, columns=side_by_side
        )
        figures = [laid_out_figure(summary, measures, across, by_row, by_column, notes)]
    else:
        figures = list(default_figures(summary, notes))
    if not figures:
        notify("There is nothing to draw: no row has an error, a metric or a p-value.")
    elif len(figures) > _MOST_UNANNOUNCED:
        example = _command_for_one(directory, summary)
        notify(f"Drawing {len(figures):,} figures. To draw just one, lay it out: {example}")
    for figure in figures:
        stem = (out or directory / "figures") / figure.name
        for path in save_figure(figure.draw(), stem, suffixes):
            typer.echo(path)


def _command_for_one(directory: Path, summary: "Summary") -> str:
    """An example ``plot`` command for one figure, with ``--where`` options to limit its panels."""
    from pvrf_sim.figures.study_figures import main_axes

    measure, across, others = main_axes(summary)
    first = summary.having(measure.name).rows[0]
    words = ["pvrf-sim", "plot", str(directory), "--measure", summary.csv_name(measure)]
    words += ["--x", across.name]
    n_panels = 1
    for dimension in others:
        n_panels *= len({row.levels.get(dimension.name) for row in summary.rows})
        if n_panels > _MOST_UNANNOUNCED and dimension.name in first.levels:
            words += ["--where", f"{dimension.name}={first.levels[dimension.name]}"]
    return shlex.join(words)
