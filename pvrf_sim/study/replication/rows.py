"""The columns of ``metrics.parquet``. A new one is one line in ``_COLUMNS``.

Stored rows that lack a column read as null in it, so adding one needs no new format.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from pvrf_sim.basics.errors import InputError

Row = dict[str, Any]

OK, WARNING, FAILED = "ok", "warning", "failed"
SHORT = "short"
"""Follow-up ended before tau. It is the trial's outcome and no fault, so it is not tried again."""

_NUMBER, _WHOLE, _TEXT = pa.float64(), pa.int64(), pa.string()

# A study's ``vary`` columns come after the first, and its ``metrics`` after the last.
_COLUMNS = {
    "scenario": _TEXT,
    "setting": _TEXT,
    "censoring": _NUMBER,
    "replication": _WHOLE,
    "tau_quantile": _NUMBER,
    "tau": _NUMBER,
    "method": _TEXT,
    "rmse": _NUMBER,
    "rmse_delta": _NUMBER,
    "bias": _NUMBER,
    "ate": _NUMBER,
    "ate_true": _NUMBER,
    "ate_se": _NUMBER,
    "ate_lower": _NUMBER,
    "ate_upper": _NUMBER,
    "mtry": _WHOLE,
    "seconds": _NUMBER,
    "status": _TEXT,
    "message": _TEXT,
    "p_value": _NUMBER,
    "censored": _NUMBER,
    "version": _TEXT,
}
_VARY_TYPES = {"integer": _WHOLE, "number": _NUMBER, "text": _TEXT}


def row_schema(vary: Mapping[str, str], metrics: Iterable[str] = ()) -> pa.Schema:
    varied = {key: _VARY_TYPES[kind] for key, kind in vary.items()}
    columns = {"scenario": _TEXT} | varied | _COLUMNS
    for name in metrics:
        if name in columns:
            raise InputError(f"metrics.{name}: the results have that column. Choose another name.")
        columns[name] = _NUMBER
    return pa.schema(columns)


def vary_columns(columns: Any) -> list[str]:
    """The columns of a result table or a summary that come from ``vary``."""
    names = list(columns)
    return names[names.index("scenario") + 1 : names.index("setting")]


def as_table(rows: Sequence[Row]) -> pa.Table:
    """Rows as a batch, which is how they travel. A row may leave out what it has no value for."""
    names = dict.fromkeys(name for row in rows for name in row)
    return pa.table(
        {name: pa.array([row.get(name) for row in rows], _COLUMNS.get(name)) for name in names}
    )


def conformed(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """The schema's columns, in its order and types. What is absent or not a number is null."""
    present = set(table.column_names)
    columns = [
        _without_nan(table[field.name].cast(field.type))
        if field.name in present
        else pa.nulls(len(table), field.type)
        for field in schema
    ]
    return pa.table(columns, schema=schema)


def _without_nan(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if column.type != _NUMBER or not pc.any(is_nan := pc.is_nan(column)).as_py():
        return column
    return pc.if_else(is_nan, None, column)
