"""Individual treatment contrasts by g-computation."""

from typing import Any

import numpy as np
import pandas as pd

from pvrf_sim.encoding import as_table
from pvrf_sim.errors import InputError, listing, suggestion


def individual_contrasts(model: Any, X: Any, treatment: Any, levels: tuple[Any, Any]) -> np.ndarray:
    """Each row's RMST under the first of ``levels`` minus its RMST under the second.

    ``treatment`` is a column's name, or its position where X is an array.
    """
    _check_levels(model, X, treatment, levels)
    first, second = (model.predict(with_treatment(X, treatment, level)) for level in levels)
    return np.asarray(first) - np.asarray(second)


def with_treatment(X: Any, treatment: Any, level: Any) -> Any:
    """A copy of X in which every row has the given level."""
    arms = treatment_column(X, treatment)
    table = as_table(X).copy()
    if not isinstance(table, pd.DataFrame):
        table = table.astype(float if table.dtype.kind in "iuf" else object)
        table[:, treatment] = level
    elif isinstance(arms.dtype, pd.CategoricalDtype) and level in arms.cat.categories:
        table[treatment] = pd.Categorical([level] * len(table), dtype=arms.dtype)
    else:
        table[treatment] = level
    return table


def treatment_column(X: Any, treatment: Any) -> pd.Series:
    frame = pd.DataFrame(as_table(X))
    if treatment not in frame.columns:
        raise InputError(f"X has no column {treatment!r}. {suggestion(treatment, frame.columns)}")
    return frame[treatment]


def _check_levels(model: Any, X: Any, treatment: Any, levels: Any) -> None:
    """A level or a column that the model never saw would give a contrast without meaning."""
    if isinstance(levels, str) or np.shape(levels) != (2,) or levels[0] == levels[1]:
        raise InputError(f"levels must be two different levels of the treatment, not {levels!r}.")
    present = treatment_column(X, treatment).unique().tolist()
    encoding = getattr(model, "encoding_", None)
    if encoding is None or not encoding.named or not isinstance(X, pd.DataFrame):
        position = pd.DataFrame(as_table(X)).columns.get_loc(treatment)
        column = encoding.columns[position] if encoding and position < len(encoding.names) else None
    elif treatment in encoding.names:
        column = encoding.columns[encoding.names.index(treatment)]
    else:
        raise InputError(f"The model was fitted without the column {treatment!r}.")
    for level in levels:
        # Of another model nothing is known but X, which says little if it has one arm only.
        if not (column.has_seen(level) if column else level in present or len(present) == 1):
            raise InputError(
                f"The model has not seen the level {level!r} of {treatment!r}. "
                f"X has {listing(map(repr, present))}."
            )
