"""``pvrf-sim report``"""

from pathlib import Path
from typing import Annotated

import typer

from pvrf_sim.basics.errors import InputError
from pvrf_sim.basics.file_replacement import replace_file
from pvrf_sim.cli.shared.options import Studies


def report(
    directory: Studies,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where to write.  [default: DIR/report.html]"),
    ] = None,
) -> None:
    """Write one self-contained page on stored studies or sample sizes."""
    from pvrf_sim.cli.shared.study_notes import figure_cautions, notify_caveats
    from pvrf_sim.report.frame import REPORT_FILE
    from pvrf_sim.report.study.page import open_results, study_report

    path = out or directory / REPORT_FILE
    # Only an HTML file may be overwritten, since a mistyped --out could name a study's own file.
    if path.is_dir() or (path.exists() and path.suffix.lower() not in (".html", ".htm")):
        raise InputError(
            f"--out takes the page's own name, such as report.html, and {path} is none."
        )
    studies, sizes = open_results(directory)
    notify_caveats(studies)
    page = study_report(studies, sizes, figure_cautions(studies))
    replace_file(path, page)
    typer.echo(path)
