"""Files that store each column's type: parquet, SAS, Stata and SPSS."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq
import pyreadstat

from pvrf_sim.tables.table import MAX_CELLS, MAX_ROWS, ReadOptions, Table, check_size

STATISTICAL_READERS: dict[str, Callable[..., Any]] = {
    ".sas7bdat": pyreadstat.read_sas7bdat,
    ".xpt": pyreadstat.read_xport,
    ".dta": pyreadstat.read_dta,
    ".sav": pyreadstat.read_sav,
    ".zsav": pyreadstat.read_sav,
}


def read_parquet(path: Path, options: ReadOptions) -> Table:
    with pq.ParquetFile(path) as file:
        check_size(path.name, file.metadata.num_rows, file.metadata.num_columns)
        return Table.numbered(path.name, file.read().to_pandas())


def read_statistical(path: Path, options: ReadOptions) -> Table:
    """Values that the file declares as missing (.a, or SPSS's user-missing) come back as NaN."""
    read = STATISTICAL_READERS[path.suffix.lower()]
    _, header = read(str(path), metadataonly=True, encoding=options.encoding)
    check_size(path.name, header.number_rows or 0, header.number_columns)
    # A transport file does not say how many rows it has.
    most = min(MAX_ROWS, MAX_CELLS // max(header.number_columns, 1))
    frame, details = read(str(path), row_limit=most + 1, encoding=options.encoding)
    return Table.numbered(path.name, frame, details.variable_value_labels)
