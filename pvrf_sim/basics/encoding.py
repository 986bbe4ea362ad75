"""Encodes a user's covariates (arrays, data frames, text, categories) as a matrix of floats."""

from dataclasses import dataclass, replace
from itertools import compress
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types
from sklearn.utils import check_array

from pvrf_sim.basics.errors import (
    InputError,
    WarningKind,
    listing,
    suggestion,
)

IDENTIFIER_AS_COVARIATE = WarningKind("identifier_as_covariate")
LEVEL_NOT_IN_TRAINING = WarningKind("level_not_in_training")

_NUMERIC_OBJECTS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}


@dataclass(frozen=True)
class EncodedColumn:
    """What the training data show of one covariate. ``levels`` is None if it is numeric.

    ``absent`` holds the declared levels that no training row has, ``span`` the range of a numeric
    covariate, and ``has_blanks`` whether any training row has a missing value.
    """

    name: Any
    levels: tuple[Any, ...] | None = None
    ordered: bool = False
    absent: tuple[Any, ...] = ()
    span: tuple[float, float] = (0.0, 0.0)
    has_blanks: bool = False

    @property
    def has_order(self) -> bool:
        """Whether the codes have a meaningful order: a number, an ordered category or a boolean."""
        return self.levels is None or self.ordered or all(type(k) is bool for k in self.levels)

    def has_seen(self, value: Any) -> bool:
        if self.levels is not None:
            return value in self.levels and value not in self.absent
        return isinstance(value, Real) and self.span[0] <= float(value) <= self.span[1]


class Coded(NamedTuple):
    """Encoded rows with their encoding. Our models accept them as X, and skip encoding again."""

    encoding: "Encoding"
    codes: np.ndarray

    def by_frequency(self) -> "Coded":
        """Recodes each unordered categorical covariate so that its commonest level comes first."""
        columns = list(self.encoding.columns)
        for j, column in enumerate(columns):
            if column.levels and not column.has_order:
                present = [column.levels[code] for code in levels_by_frequency(self.codes[:, j])]
                columns[j] = replace(column, levels=(*dict.fromkeys([*present, *column.levels]),))
        encoding = replace(self.encoding, columns=tuple(columns))
        return self if encoding == self.encoding else Coded(encoding, encoding.codes(self))


@dataclass(frozen=True)
class Encoding:
    """The columns and levels of the training data. ``named`` says whether X was a data frame."""

    columns: tuple[EncodedColumn, ...]
    named: bool

    @classmethod
    def fit(cls, X: Any) -> "Encoding":
        if isinstance(X, Coded):
            return X.encoding
        table = as_table(X)
        is_named = isinstance(table, pd.DataFrame)
        if _is_numeric(table):
            names = table.columns if is_named else range(table.shape[1])
            return cls(tuple(map(_number, names, _as_floats(table).T)), is_named)
        columns = tuple(_describe(name, values) for name, values in pd.DataFrame(table).items())
        return cls(columns, is_named)

    @property
    def names(self) -> tuple[Any, ...]:
        return tuple(column.name for column in self.columns)

    def codes(self, X: Any, owner: str = "the model") -> np.ndarray:
        """X as floats of shape (n, p), with levels as 0 to K - 1 and missing values as NaN."""
        if isinstance(X, Coded):
            return X.codes if X.encoding is self else self._recoded(X)
        table = as_table(X)
        by_name = self.named and isinstance(table, pd.DataFrame)
        if not by_name and table.shape[1] != len(self.columns):
            raise InputError(
                f"X has {table.shape[1]} features, but {owner} is expecting "
                f"{len(self.columns)} features as input."
            )
        is_in_order = not by_name or tuple(table.columns) == self.names
        if is_in_order and all(c.levels is None for c in self.columns) and _is_numeric(table):
            codes = np.array(_as_floats(table), order="C")
        else:
            frame = table if isinstance(table, pd.DataFrame) else pd.DataFrame(table)
            codes = np.empty((len(frame), len(self.columns)))
            for j, column in enumerate(self.columns):
                values = _select(frame, column.name) if by_name else frame.iloc[:, j]
                codes[:, j] = _encode(column, values)
        if (is_missing := np.isnan(codes)).any():
            # R's NA is a signalling NaN, on which numpy's arithmetic warns, so it is replaced.
            codes = np.where(is_missing, np.nan, codes)
        if np.isinf(codes).any():
            row, j = np.argwhere(np.isinf(codes))[0]
            raise InputError(
                f"Column {self.columns[j].name!r} has an infinite value in row {row} (counting "
                "from 0). Correct it, or make it missing."
            )
        return codes

    def _recoded(self, rows: Coded) -> np.ndarray:
        """Converts rows that were coded with another encoding of the same columns to this one."""
        codes = rows.codes.copy()
        for j, (ours, theirs) in enumerate(zip(self.columns, rows.encoding.columns, strict=True)):
            if ours.levels and theirs.levels and ours.levels != theirs.levels:
                code_of = {level: code for code, level in enumerate(ours.levels)}
                new = np.array([*(code_of[level] for level in theirs.levels), np.nan])
                codes[:, j] = new[np.nan_to_num(codes[:, j], nan=-1).astype(int)]
        return codes

    def frame(self, codes: np.ndarray) -> pd.DataFrame:
        """Decodes rows to a data frame, in which every category is a categorical column."""
        columns = zip(self.columns, codes.T, strict=True)
        return pd.DataFrame({column.name: _decode(column, values) for column, values in columns})

    def describe_on(self, estimator: Any) -> None:
        """Sets scikit-learn's ``n_features_in_`` and ``feature_names_in_`` on the estimator."""
        estimator.n_features_in_ = len(self.columns)
        estimator.__dict__.pop("feature_names_in_", None)
        if self.named and all(isinstance(name, str) for name in self.names):
            estimator.feature_names_in_ = np.array(self.names, dtype=object)


def levels_by_frequency(codes: np.ndarray) -> np.ndarray:
    """The level codes in a column, by descending frequency and then by first appearance.

    Unlike the codes' own order, this one does not depend on the levels' names.
    """
    known = codes[~np.isnan(codes)].astype(int)
    counts = np.bincount(known)
    first = np.full(len(counts), len(known))
    np.minimum.at(first, known, np.arange(len(known)))
    return np.lexsort((first, -counts))[: np.count_nonzero(counts)]


def as_table(X: Any) -> Any:
    """Returns X as a data frame if it has named columns, and otherwise as a 2-D array."""
    if not isinstance(X, pd.DataFrame) and hasattr(X, "to_pandas") and hasattr(X, "schema"):
        # This converts a table of pyarrow or polars.
        X = X.to_pandas()
    if not isinstance(X, pd.DataFrame):
        if isinstance(X, list | tuple) and np.asarray(X, dtype=object).ndim == 2:
            # Without the object dtype, numpy would turn the numbers in a mixed table into text.
            X = np.asarray(X, dtype=object)
        try:
            return check_array(X, dtype=None, ensure_all_finite=False, input_name="X")
        except ValueError as error:
            raise InputError(str(error)) from None
    if 0 in X.shape:
        raise InputError(f"X needs at least one row and one column, but has shape {X.shape}.")
    if X.columns.has_duplicates:
        raise InputError(f"X has two columns named {listing(X.columns[X.columns.duplicated()])}.")
    return X


def _is_numeric(table: Any) -> bool:
    """Whether numpy can convert the whole table at once, which is far quicker than by column."""
    kinds = set(table.dtypes) if isinstance(table, pd.DataFrame) else [table.dtype]
    return all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in kinds)


def _as_floats(table: Any) -> np.ndarray:
    return table.to_numpy(float) if isinstance(table, pd.DataFrame) else np.asarray(table, float)


def _select(frame: pd.DataFrame, name: Any) -> pd.Series:
    if name not in frame.columns:
        raise InputError(f"X has no column {name!r}. {suggestion(name, frame.columns)}")
    return frame[name]


def _number(name: Any, values: np.ndarray) -> EncodedColumn:
    present = values[~np.isnan(values)]
    span = (float(present.min()), float(present.max())) if len(present) else (np.nan, np.nan)
    return EncodedColumn(name, span=span, has_blanks=len(present) < len(values))


def _describe(name: Any, values: pd.Series) -> EncodedColumn:
    if values.dtype.kind in "iuf":
        return _number(name, _as_numbers(name, values))
    is_declared = isinstance(values.dtype, pd.CategoricalDtype)
    if not is_declared and not values.isna().all():
        kind = types.infer_dtype(values, skipna=True)
        if kind in _NUMERIC_OBJECTS or kind.startswith("mixed"):
            return _number(name, _as_numbers(name, values))
        if kind not in ("string", "boolean"):
            raise InputError(f"Column {name!r} holds {kind} values. Convert it to numbers or text.")
    found, distinct = _factorize(values)
    # A wholly missing column has no levels, and its values are ignored in prediction.
    if not distinct:
        return EncodedColumn(name, levels=(), has_blanks=True)
    levels, present = (
        tuple(values.dtype.categories if is_declared else sorted(distinct)),
        {*distinct},
    )
    absent = tuple(level for level in levels if level not in present)
    column = EncodedColumn(name, levels, is_declared and bool(values.dtype.ordered), absent)
    if not column.ordered and len(values) >= 20 and len(distinct) > 0.9 * len(values):
        IDENTIFIER_AS_COVARIATE.warn(
            f"Column {name!r} has {len(distinct)} levels in {len(values)} rows, and looks like "
            "an identifier. Leave it out, or convert it to numbers.",
            about=str(name),
        )
    return replace(column, has_blanks=bool(found.min() < 0))


def _factorize(values: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Each row's index among the distinct values, or -1 if it is missing; and those values."""
    if not isinstance(values.dtype, pd.CategoricalDtype):
        found, distinct = pd.factorize(values)
        return found, distinct.tolist()
    # Using the categorical's own codes saves a tenth of a small fit's time.
    codes, levels = values.array.codes.astype(int), values.dtype.categories.tolist()
    occurs = np.bincount(codes + 1, minlength=len(levels) + 1)[1:] > 0
    return np.append(np.cumsum(occurs) - 1, -1)[codes], list(compress(levels, occurs))


def _as_numbers(name: Any, values: pd.Series) -> np.ndarray:
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iufb":
        # A numpy column needs no na_value, and passing one would take three times as long.
        return values.to_numpy(dtype=float)
    if values.dtype.kind in "iufb":
        return values.to_numpy(dtype=float, na_value=np.nan)
    cells = values.astype(object)
    for row, cell in enumerate(cells):
        if isinstance(cell, str) or (values.dtype.kind in "mMc"):
            raise InputError(
                f"Column {name!r} is numeric, but row {row} (counting from 0) holds {cell!r}."
            )
    return np.where(cells.isna(), np.nan, cells).astype(float)


def _decode(column: EncodedColumn, codes: np.ndarray) -> Any:
    if column.levels is None:
        return codes
    positions = np.where(np.isnan(codes), -1, codes).astype(int)
    return pd.Categorical.from_codes(positions, list(column.levels), column.ordered)


def _encode(column: EncodedColumn, values: pd.Series) -> np.ndarray:
    if column.levels is None:
        return _as_numbers(column.name, values)
    if not column.levels:
        return np.full(len(values), np.nan)
    found, distinct = _factorize(values)
    code_of = {level: code for code, level in enumerate(column.levels)}
    if unseen := [level for level in distinct if level not in code_of]:
        raise InputError(
            f"Column {column.name!r} has the level {listing(map(repr, unseen))}, which the model "
            f"was not fitted on. Its levels are {listing(map(repr, column.levels))}."
        )
    if absent := [level for level in distinct if level in column.absent]:
        LEVEL_NOT_IN_TRAINING.warn(
            f"No training row has the level {listing(map(repr, absent))} of column "
            f"{column.name!r}, so its predictions rest on the other levels.",
            about=str(column.name),
        )
    # A missing value has the index -1, which selects the NaN at the end.
    return np.array([*(code_of[level] for level in distinct), np.nan])[found]
