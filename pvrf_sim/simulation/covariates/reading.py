"""Reads the columns that a group of covariates takes from a file."""

from pathlib import Path
from typing import Any

import numpy as np

from pvrf_sim.simulation.covariates.base import Columns
from pvrf_sim.tables.categories import read_category
from pvrf_sim.tables.columns import ColumnReader
from pvrf_sim.tables.files import EXAMPLE_PREFIX, read_table
from pvrf_sim.tables.table import ReadOptions

# The fewest rows for which a last row that is the sum of the others is taken for a totals row. With
# fewer rows, that may be chance.
_FEWEST_FOR_A_TOTAL = 5


def read_covariates(file: str, folder: Path, options: ReadOptions, decimal: Any) -> Columns:
    source = file if file.startswith(EXAMPLE_PREFIX) else folder / Path(file).expanduser()
    table = read_table(source, options)
    reader = ColumnReader(table, decimal=decimal)
    columns = {name: _column(reader, name) for name in options.expected}
    if all(map(_ends_in_total, columns.values())):
        problem = "the last row is the total of the others, and would be drawn too. Delete it."
        raise reader.error(options.expected[0], problem, table.cells.index[-1])
    return columns


def _ends_in_total(column: Any) -> bool:
    if not isinstance(column, np.ndarray) or len(column) < _FEWEST_FOR_A_TOTAL:
        return False
    others, last = column[:-1], column[-1]
    return bool(last > others.max() and np.isclose(others.sum(), last, rtol=1e-6))


def _column(reader: ColumnReader, name: str) -> Any:
    if reader.holds_dates(name):
        raise reader.error(name, "it holds dates. Turn them into numbers, such as an age.")
    numeric = reader.holds_numbers(name)
    column = reader.numbers(name, remedy="Correct it.") if numeric else read_category(reader, name)
    if len(blanks := column.index[column.isna()]):
        problem = (
            f"it is blank ({len(blanks):,} of {len(column):,} rows are). The true RMST needs "
            "every value: fill or drop these rows. A setting's 'missing' simulates gaps."
        )
        raise reader.error(name, problem, blanks[0])
    return column.to_numpy(float) if numeric else column.array
