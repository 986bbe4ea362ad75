"""``pvrf-sim summarize``"""

from enum import StrEnum
from typing import Annotated

import typer

from pvrf_sim.basics.text_table import as_latex, as_markdown, as_plain
from pvrf_sim.cli.shared.options import Studies


class Format(StrEnum):
    table = "table"
    csv = "csv"
    markdown = "markdown"
    latex = "latex"


_WRITERS = {Format.table: as_plain, Format.markdown: as_markdown, Format.latex: as_latex}


def summarize(
    directory: Studies,
    form: Annotated[
        Format, typer.Option("--format", help="csv has every digit, for further work.")
    ] = Format.table,
) -> None:
    """Print performance measures with Monte Carlo standard errors."""
    from pvrf_sim.cli.shared.study_notes import summary_with_caveats
    from pvrf_sim.study.store.results import open_studies
    from pvrf_sim.study.summaries.tables import full_tables
    from pvrf_sim.tables.spreadsheet_safe import csv_text

    studies = open_studies(directory)
    summary = summary_with_caveats(studies)
    if form is Format.csv:
        typer.echo(csv_text(summary).encode(), nl=False)
        return
    # The flags are in the titles too, since a table is pasted without what standard error said.
    for study in studies:
        if not len(study.rows):
            continue
        flag = "Unfinished study. " if study.shortfall else ""
        flag += "Some rows predate a correction. " if study.outdated else ""
        for table in full_tables(summary[summary["scenario"] == study.manifest.name]):
            typer.echo(_WRITERS[form](table._replace(title=flag + table.title)) + "\n")
