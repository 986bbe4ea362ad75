"""Exact interventional Shapley values of a model's predictions."""

from math import comb
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from pvrf_sim.basics.encoding import as_table
from pvrf_sim.basics.errors import InputError, suggestion
from pvrf_sim.basics.parameters import thread_count
from pvrf_sim.effects.contrasts import predictions_of
from pvrf_sim.effects.shapley_pairs import paired_shapley
from pvrf_sim.effects.shapley_trees import forest_shapley
from pvrf_sim.forest.kernels.covariates import level_counts
from pvrf_sim.forest.regressors import ForestRegressor
from pvrf_sim.models.base import takes_codes
from pvrf_sim.models.pseudo_value.forest import PseudoValueForest
from pvrf_sim.models.pseudo_value.gee import PseudoValueGEE

MAX_PREDICTIONS = 2_000_000


class ShapleyValues(NamedTuple):
    values: pd.DataFrame
    """The Shapley values, with a row for each row of X and a column for each covariate."""
    base_value: float
    """The background data's mean prediction. Adding a row's Shapley values gives its prediction."""


def shapley_values(
    model: Any, X: Any, background: Any = None, *, n_jobs: int | None = None
) -> ShapleyValues:
    """How much each covariate moves each row's prediction from the background's mean prediction.

    A coalition of covariates is worth the mean prediction when those keep the row's values and the
    others take the values of a row of ``background``, by default X itself. Nothing is sampled. The
    time grows with the rows of both, so give a few hundred rows as the background of a large X.

    Our forests and the linear GEE are quick. For any other model every coalition is predicted,
    which is refused past 2,000,000 predictions: 2 ** covariates * rows * background rows.

    Parameters
    ----------
    model : fitted estimator
        An RMST model with one horizon, or a forest regressor.
    X : table or array
        The rows to explain. A pandas, pyarrow or polars table is matched by its columns' names.
        A missing value counts as a value like any other.
    background : table or array, optional
        The rows to compare with. A table if X is one, and otherwise an array.
    n_jobs : int, optional
        Threads for a forest; -1 is one a core. They change no digit.

    Returns
    -------
    ShapleyValues
        ``values`` is a data frame with a row for each row of X and a column for each covariate.
        ``base_value`` is the background's mean prediction. Together they sum to a row's prediction.

    Examples
    --------
    >>> import pvrf_sim as pv
    >>> from lifelines.datasets import load_rossi
    >>> data = load_rossi()
    >>> X, y = data[["fin", "age", "prio"]], pv.survival_outcome(data["week"], data["arrest"])
    >>> model = pv.PseudoValueGEE(tau=52).fit(X, y)
    >>> values, base_value = pv.shapley_values(model, X[:5], background=X)
    >>> values.shape
    (5, 3)
    """
    X = as_table(X)
    background = X if background is None else as_table(background)
    predicted = predictions_of(model, background)
    if predicted.ndim != 1:
        raise InputError("Shapley values need a model with one horizon. Fit it with a single tau.")
    frame, others = _aligned(model, X, background)
    if forest := forest_of(model):
        own, other = (forest.encoding_.codes(rows) for rows in (frame, others))
        levels = level_counts(forest.encoding_)
        values = forest_shapley(forest.trees_, levels, own, other, thread_count(n_jobs))
    elif _is_additive(model):
        own, other = (
            model.linear_form(model.encoding_.codes(rows)).terms[0] for rows in (X, background)
        )
        values = own - other.mean(axis=0)
    else:

        def predict(rows: pd.DataFrame) -> np.ndarray:
            return predictions_of(model, rows if isinstance(X, pd.DataFrame) else rows.to_numpy())

        rows = pd.concat([frame, others], ignore_index=True)
        values = _enumerated_values(predict, rows, len(frame))
    return ShapleyValues(pd.DataFrame(values, frame.index, frame.columns), float(predicted.mean()))


def sampled_shapley_values(
    model: Any, X: pd.DataFrame, background: pd.DataFrame, n_jobs: int | None = None
) -> ShapleyValues:
    """A forest's Shapley values, with each tree using its own sample of the background data.

    That is as precise as using a few hundred rows for every tree, and several times as fast. The
    rows of ``background`` are assigned to the trees in sequence, so they must be in random order.
    """
    forest = forest_of(model)
    assert forest is not None
    n_trees, levels = forest.trees_.n_trees, level_counts(forest.encoding_)
    dealt = np.resize(np.arange(len(background)), (n_trees, -(-len(background) // n_trees)))
    own, other = (forest.encoding_.codes(rows) for rows in (X, background))
    values = paired_shapley(forest.trees_, levels, own, other[dealt], thread_count(n_jobs))
    base_value = float(np.mean(predictions_of(model, X) - values.sum(axis=1)))
    return ShapleyValues(pd.DataFrame(values, X.index, X.columns), base_value)


def has_fast_shapley_values(model: Any) -> bool:
    return forest_of(model) is not None or _is_additive(model)


def forest_of(model: Any) -> ForestRegressor | None:
    if isinstance(model, PseudoValueForest):
        check_is_fitted(model)
        return model.forests_[0]
    return model if isinstance(model, ForestRegressor) else None


def _is_additive(model: Any) -> bool:
    """Whether the prediction is a sum of one term for each covariate."""
    return isinstance(model, PseudoValueGEE) and model.link == "identity" and takes_codes(model)


def _aligned(model: Any, X: Any, background: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """X and the background as data frames with the same columns, in the model's column order."""
    frame, others = pd.DataFrame(X), pd.DataFrame(background)
    encoding = getattr(model, "encoding_", None)
    if encoding is not None and encoding.named and isinstance(X, pd.DataFrame):
        encoding.codes(X)
        frame = frame[list(encoding.names)]
    if not (isinstance(X, pd.DataFrame) and isinstance(background, pd.DataFrame)):
        if isinstance(X, pd.DataFrame) or isinstance(background, pd.DataFrame):
            raise InputError("X and background must both be data frames, or both be arrays.")
        return frame, others
    for name in frame.columns.difference(others.columns):
        raise InputError(f"background has no column {name!r}. {suggestion(name, others.columns)}")
    return frame, others[frame.columns]


def _enumerated_values(predict: Any, rows: pd.DataFrame, n: int) -> np.ndarray:
    """Exact Shapley values, by predicting every subset (coalition) of the covariates.

    The first ``n`` of ``rows`` are explained, and the rest are the background data.
    """
    m, p = len(rows) - n, rows.shape[1]
    if 2**p * n * m > MAX_PREDICTIONS:
        raise InputError(
            f"Exact Shapley values of this model need 2 ** {p} coalitions * {n} rows * {m} "
            f"background rows, and the limit is {MAX_PREDICTIONS:,} predictions. "
            "Give fewer rows and a smaller background, or explain a forest."
        )
    own, other = np.repeat(np.arange(n), m), np.tile(np.arange(n, n + m), n)
    values = np.zeros((n, p))
    for coalition in range(2**p):
        inside = [bool(coalition >> j & 1) for j in range(p)]
        mixed = {
            name: column.array[own if kept else other]
            for (name, column), kept in zip(rows.items(), inside, strict=True)
        }
        worth = np.reshape(predict(pd.DataFrame(mixed)), (n, m)).mean(axis=1)
        size = sum(inside)
        weights = [1 / comb(p - 1, size - 1) if kept else -1 / comb(p - 1, size) for kept in inside]
        values += np.outer(worth, weights) / p
    return values
