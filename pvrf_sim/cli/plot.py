"""``pvrf-sim plot``"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvrf_sim.cli.shared.options import Studies
from pvrf_sim.cli.shared.terminal import notify

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pvrf_sim.study.store.results import StoredStudy


def plot(
    directory: Studies,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write.  [default: DIR/figures]")
    ] = None,
    formats: Annotated[
        str, typer.Option("--format", metavar="A,B", help="Any of png, pdf and svg.")
    ] = "png,pdf",
) -> None:
    """Draw the errors, coverage and power of stored studies."""
    from pvrf_sim.figures.style import parse_formats, save_figure
    from pvrf_sim.study.store.results import open_studies

    suffixes = parse_formats(formats)
    studies = open_studies(directory)
    name = None
    for name, figure in _figures(studies):
        for path in save_figure(figure, (out or directory / "figures") / name, suffixes):
            typer.echo(path)
    if name is None:
        notify("There is nothing to draw: no row has an error, a metric or a p-value.")


def _figures(studies: list["StoredStudy"]) -> Iterator[tuple[str, "Figure"]]:
    from pvrf_sim.cli.shared.study_notes import flags, summary_with_caveats
    from pvrf_sim.figures.nested_loop import nested_loop_plots
    from pvrf_sim.figures.study_figures import study_figures
    from pvrf_sim.figures.style import method_styles
    from pvrf_sim.figures.zip_plot import zip_plots

    summary, notes = summary_with_caveats(studies), flags(studies)
    yield from study_figures(summary, notes)
    for study in studies:
        own = summary[summary["scenario"] == study.manifest.name]
        yield from nested_loop_plots(own, method_styles(summary["method"]), notes)
        yield from zip_plots(study.rows, own, notes)
