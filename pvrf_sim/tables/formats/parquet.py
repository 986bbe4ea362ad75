"""Parquet files."""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from pvrf_sim.tables.dates import date_text, time_zone
from pvrf_sim.tables.table import ReadOptions, Table, check_size, with_named_index


def read_parquet(path: Path, options: ReadOptions) -> Table:
    with pq.ParquetFile(path) as file:
        check_size(path.name, file.metadata.num_rows, file.metadata.num_columns)
        stored = file.read()
    columns = [_dates_as_text(column) for column in stored.columns]
    frame = pa.table(columns, stored.column_names, metadata=stored.schema.metadata).to_pandas()
    return Table.numbered(path.name, with_named_index(frame))


def _dates_as_text(column: pa.ChunkedArray) -> pa.ChunkedArray | pa.Array:
    """Converts a date column to ISO text, since an out-of-range date would stop ``to_pandas``."""
    if not (pa.types.is_date(column.type) or pa.types.is_timestamp(column.type)):
        return column
    zone = getattr(column.type, "tz", None)
    ticks = column.cast(pa.timestamp("ms", zone), safe=False).cast(pa.int64())
    ticks = ticks.combine_chunks().dictionary_encode()
    texts = [date_text(tick / 1000, time_zone(zone)) for tick in ticks.dictionary.to_pylist()]
    return pa.array(texts, pa.string()).take(ticks.indices)
