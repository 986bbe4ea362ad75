"""``pvrf-sim summarize``"""

from enum import StrEnum
from typing import Annotated

import typer

from pvrf_sim.basics.latex import as_latex
from pvrf_sim.basics.text_table import as_markdown, as_plain
from pvrf_sim.cli.shared.layout_options import (
    Where,
    dimension_option,
    measure_option,
    refuse_without_measure,
    split_names,
)
from pvrf_sim.cli.shared.options import Studies


class TableFormat(StrEnum):
    table = "table"
    csv = "csv"
    markdown = "markdown"
    latex = "latex"


_WRITERS = {"table": as_plain, "markdown": as_markdown, "latex": as_latex}


def summarize(
    directory: Studies,
    measure: Annotated[list[str] | None, measure_option("Print one table")] = None,
    rows: Annotated[list[str] | None, dimension_option("The factors of its rows.")] = None,
    columns: Annotated[
        list[str] | None, dimension_option("The factors of its columns.  [default: method]")
    ] = None,
    where: Where = None,
    form: Annotated[
        TableFormat, typer.Option("--format", help="csv has every digit, for further work.")
    ] = TableFormat.table,
) -> None:
    """Print performance measures with Monte Carlo standard errors."""
    refuse_without_measure(measure, rows=rows, columns=columns)

    from pvrf_sim.cli.shared.study_notes import chosen_summary
    from pvrf_sim.study.summaries.laid_out_table import LaidOutTable
    from pvrf_sim.study.summaries.layout import chosen_dimensions, chosen_measures
    from pvrf_sim.study.summaries.tables import default_tables
    from pvrf_sim.tables.spreadsheet_safe import csv_text

    studies, summary = chosen_summary(directory, where)
    laid_out = None
    if measure:
        measures = chosen_measures(summary, split_names(measure, summary.measures))
        down, across = (split_names(each, summary.dimensions) for each in (rows, columns))
        placed = chosen_dimensions(summary, rows=down, columns=across)
        laid_out = LaidOutTable(summary, measures, *placed)
    if form is TableFormat.csv:
        frame = laid_out.as_frame() if laid_out else summary.frame()
        typer.echo(csv_text(frame).encode(), nl=False)
        return
    for part in [summary] if laid_out else summary.studies():
        # The titles repeat these warnings, since a table's readers will not see the terminal.
        names = {row["scenario"] for row in part.rows}
        shown = [study for study in studies if study.manifest.name in names]
        flag = "Unfinished study. " * any(study.shortfall for study in shown)
        flag += "Some rows predate a correction. " * any(study.outdated for study in shown)
        tables = [laid_out.as_text()] if laid_out else default_tables(part)
        texts = (_WRITERS[form](table._replace(title=flag + table.title)) for table in tables)
        typer.echo("".join(f"{text}\n\n" for text in texts), nl=False)
