"""Reads the columns that a group of covariates takes from a file."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from pvrf_sim.simulation.covariates.base import Columns
from pvrf_sim.tables.categories import read_category
from pvrf_sim.tables.columns import ColumnReader
from pvrf_sim.tables.files import EXAMPLE_PREFIX, read_table
from pvrf_sim.tables.table import ReadOptions

if TYPE_CHECKING:
    from pvrf_sim.simulation.covariates.from_file import FileRows


def read_covariates(group: "FileRows", folder: Path) -> Columns:
    example = group.file.startswith(EXAMPLE_PREFIX)
    source = group.file if example else folder / Path(group.file).expanduser()
    table = read_table(source, ReadOptions(group.names, group.encoding, group.sheet))
    reader = ColumnReader(table, decimal=group.decimal)
    return {name: _column(reader, name) for name in group.names}


def _column(reader: ColumnReader, name: str) -> Any:
    if reader.holds_dates(name):
        raise reader.error(name, "it holds dates. Turn them into numbers, such as an age.")
    numeric = reader.holds_numbers(name)
    column = reader.numbers(name) if numeric else read_category(reader, name)
    if len(blanks := column.index[column.isna()]):
        problem = (
            f"it is blank ({len(blanks):,} of {len(column):,} rows are). The true RMST needs "
            "every value: fill or drop these rows, and make blanks with a setting's 'missing'."
        )
        raise reader.error(name, problem, blanks[0])
    return column.to_numpy(float) if numeric else column.array
