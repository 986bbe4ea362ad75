"""Handing our data and seeds to a scikit-learn estimator that a user supplies."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import Pipeline

from pvrf_sim.encoding import Column, Encoding


def seeded_clone(estimator: Any, random_state: Any) -> Any:
    """An unfitted copy, in which every ``random_state`` that was None is the given one."""
    copy = clone(estimator)
    unseeded = [
        name
        for name, value in copy.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    return copy.set_params(**dict.fromkeys(unseeded, random_state))


def features_for(estimator: Any, encoding: Encoding, codes: np.ndarray) -> Any:
    """A data frame for an estimator that deals with categories itself, and else numbers."""
    if _takes_categories(estimator):
        return encoding.frame(codes)
    columns = zip(encoding.columns, codes.T, strict=True)
    return np.column_stack([_numbers(column, values) for column, values in columns])


def _takes_categories(estimator: Any) -> bool:
    if isinstance(estimator, Pipeline):
        return _takes_categories(estimator[0])
    if hasattr(estimator, "param_grid") or hasattr(estimator, "param_distributions"):
        return _takes_categories(estimator.estimator)
    return isinstance(estimator, ColumnTransformer) or hasattr(estimator, "takes_categories")


def _numbers(column: Column, codes: np.ndarray) -> np.ndarray:
    if column.levels is None or column.ordered or len(column.levels) == 1:
        return codes
    return (codes[:, None] == np.arange(1, len(column.levels))).astype(float)
