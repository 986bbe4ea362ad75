"""The columns of ``metrics.parquet``."""

from collections.abc import Mapping
from typing import Any

import pyarrow as pa

Row = dict[str, Any]

OK, WARNING, FAILED = "ok", "warning", "failed"

_KEY = {
    "setting": pa.string(),
    "censoring": pa.float64(),
    "replication": pa.int64(),
    "tau_quantile": pa.float64(),
    "tau": pa.float64(),
    "method": pa.string(),
}
_SCORES = ("rmse", "rmse_delta", "bias", "ate", "ate_true", "ate_se", "ate_lower", "ate_upper")
_RECORD = {
    "mtry": pa.int64(),
    "seconds": pa.float64(),
    "status": pa.string(),
    "message": pa.string(),
}
_VARY_TYPES = {"integer": pa.int64(), "number": pa.float64(), "text": pa.string()}


def row_schema(vary: Mapping[str, str]) -> pa.Schema:
    varied = {key: _VARY_TYPES[kind] for key, kind in vary.items()}
    scores = dict.fromkeys(_SCORES, pa.float64())
    return pa.schema({"scenario": pa.string()} | varied | _KEY | scores | _RECORD)


def vary_columns(columns: Any) -> list[str]:
    """The columns of a result table or a summary that come from ``vary``."""
    names = list(columns)
    return names[names.index("scenario") + 1 : names.index("setting")]
