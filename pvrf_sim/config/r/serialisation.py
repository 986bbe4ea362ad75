"""Python values as the bytes that ``server.R`` reads. Neither side needs a package for it."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pvrf_sim.basics.errors import InputError

# The type codes of the values, in the order of the branches of read_value() in server.R.
_NULL, _LOGICAL, _NUMBERS, _TEXTS, _FACTOR, _LIST = range(1, 7)


def encode(value: Any) -> bytes:
    """Encodes a value for R: a mapping or data frame as a named list, like items as a vector."""
    if value is None:
        return _header(_NULL, 0)
    if isinstance(value, pd.Series):
        return _column(value)
    if isinstance(value, Mapping | pd.DataFrame):
        return _list([str(name) for name in value], [value[name] for name in value])
    items = list(value) if isinstance(value, list | tuple) else [value]
    if all(isinstance(item, bool) for item in items):
        return _doubles(_LOGICAL, items)
    if all(isinstance(item, Real) and not isinstance(item, bool) for item in items):
        return _doubles(_NUMBERS, items)
    if all(isinstance(item, str) for item in items):
        return _header(_TEXTS, len(items)) + b"".join(map(_text, items))
    if not isinstance(value, list | tuple):
        raise InputError(f"R cannot be given {value!r}.")
    return _list(None, items)


def _column(column: pd.Series) -> bytes:
    if pd.api.types.is_numeric_dtype(column):
        return _doubles(_NUMBERS, column.to_numpy(float, na_value=np.nan))
    categories = pd.Categorical(column)
    codes = np.where(categories.codes < 0, np.nan, categories.codes + 1.0)
    levels = [str(level) for level in categories.categories]
    return _doubles(_FACTOR, codes) + encode(levels) + encode(bool(categories.ordered))


def _list(names: list[str] | None, items: list[Any]) -> bytes:
    return _header(_LIST, len(items)) + b"".join(map(encode, items)) + encode(names or None)


def _doubles(kind: int, values: Any) -> bytes:
    return _header(kind, len(values)) + np.asarray(values, dtype="=f8").tobytes()


def _text(text: str) -> bytes:
    return text.replace("\0", "").encode(errors="replace") + b"\0"


def _header(kind: int, length: int) -> bytes:
    return np.array([kind, length], dtype="=i4").tobytes()
