"""``pvrf-sim export``"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvrf_sim.basics.errors import InputError
from pvrf_sim.basics.file_replacement import replacing
from pvrf_sim.cli.shared.options import Studies
from pvrf_sim.cli.shared.terminal import notify

if TYPE_CHECKING:
    import pandas as pd

_ROWS_AT_ONCE = 20_000
# The suffixes of a study's own files and of configs, which a mistyped --out must not replace.
_NOT_CSV = (".parquet", ".json", ".jsonl", ".journal", ".yaml", ".yml")


def export(
    directory: Studies,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where to write.  [default: standard output]"),
    ] = None,
) -> None:
    """Write every row of stored studies as CSV, for R and rsimsum."""
    from pvrf_sim.cli.shared.study_notes import notify_caveats
    from pvrf_sim.study.store.results import all_rows, open_studies

    if out and out.suffix.lower() in _NOT_CSV:
        raise InputError(f"--out: export writes CSV, so name a .csv file, not {out.name}.")
    studies = open_studies(directory)
    notify_caveats(studies)
    rows = all_rows(studies)
    pieces = _pieces(rows, {name for study in studies for name in study.manifest.metrics})
    if out is None:
        for piece in pieces:
            typer.echo(piece, nl=False)
        return
    with replacing(out) as file:
        file.writelines(pieces)
    notify(f"Wrote {len(rows):,} rows to {out}")


def _pieces(rows: "pd.DataFrame", metrics: set[str]) -> Iterator[bytes]:
    from pvrf_sim.study.replication.rows import whole_columns
    from pvrf_sim.tables.spreadsheet_safe import csv_text

    whole = [name for name in whole_columns(metrics) if name in rows]
    for start in range(0, max(1, len(rows)), _ROWS_AT_ONCE):
        piece = rows.iloc[start : start + _ROWS_AT_ONCE].astype(dict.fromkeys(whole, "Int64"))
        yield csv_text(piece, header=not start).encode()
