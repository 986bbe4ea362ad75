"""A study's result rows: their statuses, their schema, and how they become Arrow tables."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvrf_sim.basics.errors import InputError, WarningKind
from pvrf_sim.study.scenario.result_columns import COLUMNS, NUMBER, TEXT, TRIAL_COLUMNS, WHOLE

Row = dict[str, Any]
Columns = dict[str, np.ndarray]

MAX_MESSAGE = 500
KIND_SEPARATOR = ","

OK, WARNING, FAILED = "ok", "warning", "failed"
SHORT = "short"
"""The status of a row whose follow-up ended before tau. Unlike a failed fit, it is not retried."""

_TYPES = {name: column.type for name, column in COLUMNS.items()}
_VARY_TYPES = {"integer": WHOLE, "number": NUMBER, "text": TEXT}


def row_schema(vary: Mapping[str, str], metrics: Collection[str] = ()) -> pa.Schema:
    varied = {key: _VARY_TYPES[kind] for key, kind in vary.items()}
    columns = {"scenario": TEXT} | varied | _TYPES
    columns |= {column_name(name, metrics): each.type for name, each in TRIAL_COLUMNS.items()}
    for name in metrics:
        if name in columns:
            raise InputError(f"metrics.{name}: the results have that column. Choose another name.")
        columns[name] = NUMBER
    return pa.schema(columns)


def column_name(name: str, metrics: Collection[str]) -> str:
    """The stored name of a built-in column: ``trial_look`` if a user's metric is named ``look``."""
    return column_name(f"trial_{name}", metrics) if name in metrics else name


def whole_columns(metrics: Collection[str]) -> list[str]:
    """The names of the integer columns, which pandas reads as floats if they have nulls."""
    return [field.name for field in row_schema({}, metrics) if field.type == WHOLE]


def has_warning(warning_kinds: pa.ChunkedArray, kind: WarningKind) -> np.ndarray:
    """Marks the rows whose column ``warning_kinds`` lists this kind."""
    pattern = f"(^|{KIND_SEPARATOR}){kind.name}({KIND_SEPARATOR}|$)"
    return pc.match_substring_regex(warning_kinds, pattern).fill_null(False).to_numpy()


def storable(*messages: str) -> str:
    """Joins the distinct messages into one text, which is shortened to fit the message column."""
    joined = "; ".join(dict.fromkeys(filter(None, messages)))
    return joined[:MAX_MESSAGE].encode(errors="replace").decode()


def as_table(rows: Sequence[Row]) -> pa.Table:
    """Converts rows to an Arrow table. A row may leave out the columns that it has no value for."""
    names = dict.fromkeys(name for row in rows for name in row)
    return pa.table(
        {name: pa.array([row.get(name) for row in rows], _TYPES.get(name)) for name in names}
    )


def labelled_table(labels: Row, blocks: Sequence[Columns]) -> pa.Table:
    """Concatenates sets of result columns into one table, and adds ``labels`` to every row."""
    columns = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    table = as_table([labels]).take(np.zeros(len(columns["replication"]), dtype=np.int32))
    arrays = [
        pa.array(values, _TYPES.get(name), np.isnan(values) if values.dtype == float else None)
        for name, values in columns.items()
    ]
    return pa.table([*table.columns, *arrays], names=[*table.column_names, *columns])


def with_rejections(
    table: pa.Table, name: str, alpha: float, tested: Collection[str], has_looks: bool
) -> pa.Table:
    """Recomputes the column of rejections as p < alpha, since alpha may have changed.

    With interim looks, alpha is part of the design, and a stored rejection is kept.
    """
    is_tested = pc.is_in(table["method"], pa.array(list(tested), TEXT))
    is_short = pc.and_(pc.equal(table["status"], SHORT), pc.is_valid(table["version"]))
    verdict = pc.if_else(pc.and_(is_tested, is_short), False, pc.less(table["p_value"], alpha))
    first, second = (table[name], verdict.cast(WHOLE))[:: 1 if has_looks else -1]
    return table.set_column(table.column_names.index(name), name, pc.coalesce(first, second))


def conformed(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """The table with the schema's columns, order and types. An absent column is null."""
    present = set(table.column_names)
    columns = [
        table[field.name].cast(field.type)
        if field.name in present
        else pa.nulls(len(table), field.type)
        for field in schema
    ]
    return pa.table(columns, schema=schema)
