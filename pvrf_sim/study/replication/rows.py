"""The columns of ``metrics.parquet``. A new one is one line in ``COLUMNS``.

Stored rows that lack a column read as null in it, so adding one needs no new format.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvrf_sim.basics.errors import InputError, WarningKind

Row = dict[str, Any]
Columns = dict[str, np.ndarray]

MAX_MESSAGE = 500
KIND_SEPARATOR = ","

OK, WARNING, FAILED = "ok", "warning", "failed"
SHORT = "short"
"""Follow-up ended before tau. It is the trial's outcome and no fault, so it is not tried again."""

_NUMBER, _WHOLE, _TEXT = pa.float64(), pa.int64(), pa.string()


class Column(NamedTuple):
    type: pa.DataType
    meaning: str


# A study's ``vary`` columns come after the first, and its ``metrics`` after the last.
COLUMNS = {
    "scenario": Column(_TEXT, "The config's `name`."),
    "setting": Column(_TEXT, "The setting's name."),
    "censoring": Column(_NUMBER, "The setting's censoring proportion, if it gives one."),
    "replication": Column(_WHOLE, "Counted from 0."),
    "tau_quantile": Column(_NUMBER, "The horizon's quantile, if it was given as one."),
    "tau": Column(_NUMBER, "The horizon."),
    "method": Column(_TEXT, "The method's `name`."),
    "rmse": Column(_NUMBER, "Of the predicted RMST on the test set, against the true one."),
    "rmse_delta": Column(_NUMBER, "The same for each subject's contrast between the arms."),
    "bias": Column(_NUMBER, "The mean of the predicted minus the true RMST on the test set."),
    "ate": Column(_NUMBER, "The estimate. By default it is of the RMST in arm A minus arm B."),
    "ate_true": Column(
        _NUMBER, "The estimand's true value, or the RMST difference beside a pure test."
    ),
    "ate_se": Column(_NUMBER, "The standard error of `ate`, where the method has an `interval`."),
    "ate_lower": Column(_NUMBER, "The lower end of its 95% interval."),
    "ate_upper": Column(_NUMBER, "The upper end."),
    "mtry": Column(_WHOLE, "A forest's number of candidate covariates."),
    "seconds": Column(_NUMBER, "Fitting and scoring. The first horizon pays for shared work."),
    "status": Column(_TEXT, "`ok`, `warning`, `short` (follow-up ended before tau) or `failed`."),
    "message": Column(_TEXT, "Why the status is not `ok`."),
    "p_value": Column(_NUMBER, "For the method's null hypothesis. It is not adjusted for looks."),
    "censored": Column(_NUMBER, "The share of the training set that was censored."),
    "version": Column(_TEXT, "The version of pvrf-sim that computed the row."),
}
# A user's metric may have one of these names, and the column then steps aside: see column_name.
TRIAL_COLUMNS = {
    "rejected": Column(_WHOLE, "1 where the test rejected. Power is its mean."),
    "look": Column(_WHOLE, "The analysis that the row describes, from 1. The final one is last."),
    "cutoff_time": Column(_NUMBER, "The date of that analysis."),
    "n_events": Column(_WHOLE, "The events by then."),
    "n_entered": Column(_WHOLE, "The subjects who had entered by then."),
    "estimand": Column(_TEXT, "What `ate` is of. It is null for a test that estimates nothing."),
    "warning_kinds": Column(_TEXT, "The kinds of the warnings in `message`, separated by commas."),
}
_TYPES = {name: column.type for name, column in COLUMNS.items()}
_VARY_TYPES = {"integer": _WHOLE, "number": _NUMBER, "text": _TEXT}


def row_schema(vary: Mapping[str, str], metrics: Collection[str] = ()) -> pa.Schema:
    varied = {key: _VARY_TYPES[kind] for key, kind in vary.items()}
    columns = {"scenario": _TEXT} | varied | _TYPES
    columns |= {column_name(name, metrics): each.type for name, each in TRIAL_COLUMNS.items()}
    for name in metrics:
        if name in columns:
            raise InputError(f"metrics.{name}: the results have that column. Choose another name.")
        columns[name] = _NUMBER
    return pa.schema(columns)


def column_name(name: str, metrics: Collection[str]) -> str:
    """A column such as ``look`` becomes ``trial_look`` where a user's metric has its name."""
    return column_name(f"trial_{name}", metrics) if name in metrics else name


def whole_columns(metrics: Collection[str]) -> list[str]:
    """pandas holds these as floats wherever some are null."""
    return [field.name for field in row_schema({}, metrics) if field.type == _WHOLE]


def has_warning(warning_kinds: pa.ChunkedArray, kind: WarningKind) -> np.ndarray:
    """Marks the rows whose column ``warning_kinds`` lists this kind."""
    pattern = f"(^|{KIND_SEPARATOR}){kind.name}({KIND_SEPARATOR}|$)"
    return pc.match_substring_regex(warning_kinds, pattern).fill_null(False).to_numpy()


def storable(*messages: str) -> str:
    """One message of the distinct ones."""
    joined = "; ".join(dict.fromkeys(filter(None, messages)))
    return joined[:MAX_MESSAGE].encode(errors="replace").decode()


def vary_columns(columns: Any) -> list[str]:
    """The columns of a result table or a summary that come from ``vary``."""
    names = list(columns)
    return names[names.index("scenario") + 1 : names.index("setting")]


def as_table(rows: Sequence[Row]) -> pa.Table:
    """Rows as a batch, which is how they travel. A row may leave out what it has no value for."""
    names = dict.fromkeys(name for row in rows for name in row)
    return pa.table(
        {name: pa.array([row.get(name) for row in rows], _TYPES.get(name)) for name in names}
    )


def labelled_table(labels: Row, blocks: Sequence[Columns]) -> pa.Table:
    """Blocks of the same columns one after another, with the same labels in every row."""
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
    """Fills the column ``name`` from the p-values, where rows predate it or alpha may have changed.

    With looks, alpha is part of the design, and a stored verdict stands.
    """
    is_tested = pc.is_in(table["method"], pa.array(list(tested), _TEXT))
    is_short = pc.and_(pc.equal(table["status"], SHORT), pc.is_valid(table["version"]))
    verdict = pc.if_else(pc.and_(is_tested, is_short), False, pc.less(table["p_value"], alpha))
    first, second = (table[name], verdict.cast(_WHOLE))[:: 1 if has_looks else -1]
    return table.set_column(table.column_names.index(name), name, pc.coalesce(first, second))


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
