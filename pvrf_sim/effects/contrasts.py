"""Individual treatment contrasts by g-computation."""

from typing import Any

import numpy as np
import pandas as pd

from pvrf_sim.basics.encoding import Coded, as_table
from pvrf_sim.basics.errors import (
    InputError,
    Severity,
    WarningKind,
    listing,
    suggestion,
)
from pvrf_sim.models.base import takes_codes
from pvrf_sim.survival.outcome import refuse_rows

IMPOSSIBLE_INDIVIDUAL_CONTRASTS = WarningKind("impossible_individual_contrasts", Severity.SERIOUS)


def individual_contrasts(model: Any, X: Any, treatment: Any, levels: tuple[Any, Any]) -> np.ndarray:
    """Each row's RMST under the first of ``levels`` minus its RMST under the second.

    Parameters
    ----------
    model : estimator
        A fitted model of the RMST, or a pipeline or a search that ends in one.
    X : table of shape (n, p)
        The covariates, with the treatment.
    treatment : str or int
        The treatment's column: its name, or its position where X is an array.
    levels : pair
        The two arms.

    Returns
    -------
    array of shape (n,), or (n, k) for k horizons

    Examples
    --------
    >>> import pvrf_sim as pv
    >>> from lifelines.datasets import load_rossi
    >>> data = load_rossi()
    >>> X, y = data[["fin", "age", "prio"]], pv.survival_outcome(data["week"], data["arrest"])
    >>> model = pv.PseudoValueGEE(tau=52).fit(X, y)
    >>> pv.individual_contrasts(model, X, "fin", (1, 0)).shape
    (432,)
    """
    return np.subtract(*predictions_by_arm(model, X, treatment, levels))


def predictions_by_arm(model: Any, X: Any, treatment: Any, levels: Any) -> np.ndarray:
    """Each row's predicted RMST under each of the two arms, with the arm as the first axis."""
    X = as_table(X)
    check_levels(model, X, treatment, levels)
    first, second = (
        predictions_of(model, each) for each in tables_by_arm(model, X, treatment, levels)
    )
    if (tau := getattr(final_model(model), "tau", None)) is not None:
        _warn_of_impossible(X, first, second, np.asarray(tau))
    return np.array([first, second])


def tables_by_arm(model: Any, X: Any, treatment: Any, levels: Any) -> tuple[Any, Any]:
    """Two copies of X for g-computation, one with everyone assigned to each arm.

    For this package's models X is encoded only once, since encoding takes longer than a linear
    prediction.
    """
    first = with_treatment(X, treatment, levels[0])
    if not (takes_codes(model) and (j := _position_in_fit(model, X, treatment)) is not None):
        return first, with_treatment(X, treatment, levels[1])
    encoding = model.encoding_
    codes = encoding.codes(first, type(model).__name__)
    others, known = codes.copy(), encoding.columns[j].levels
    others[:, j] = levels[1] if known is None else known.index(levels[1])
    return Coded(encoding, codes), Coded(encoding, others)


def final_model(model: Any) -> Any:
    """The RMST model inside a scikit-learn pipeline or a fitted hyperparameter search."""
    if hasattr(model, "best_estimator_"):
        return final_model(model.best_estimator_)
    return final_model(model[-1]) if hasattr(model, "steps") else model


def predictions_of(model: Any, X: Any) -> np.ndarray:
    """The model's predictions, with a user's (n, 1) array flattened if tau is one number."""
    predicted = np.asarray(model.predict(X), dtype=float)
    is_single = np.ndim(getattr(final_model(model), "tau", 0)) == 0
    return predicted[:, 0] if is_single and predicted.shape[1:] == (1,) else predicted


def tau_of(model: Any) -> Any:
    if not hasattr(final_model(model), "tau"):
        raise InputError(f"{type(model).__name__} has no tau, so it is not a model of the RMST.")
    return final_model(model).tau


def name_rows(X: Any, positions: Any) -> str:
    """Names rows for a message, by a data frame's index labels if it has any, else by position."""
    if isinstance(X, pd.DataFrame) and not X.index.equals(pd.RangeIndex(len(X))):
        return f"row {listing(X.index[positions])}"
    return f"row {listing(positions)} (counting from 0)"


def arm_numbers(X: Any, treatment: Any, levels: Any) -> np.ndarray:
    """Each row's arm: 0 and 1 for the two contrasted levels, and 2 for any other level."""
    given = treatment_column(X, treatment).to_numpy()
    refuse_rows(pd.isna(given), f"The arm, {treatment!r}, is missing")
    return np.where(given == levels[0], 0, np.where(given == levels[1], 1, 2))


def with_treatment(X: Any, treatment: Any, level: Any) -> Any:
    """A copy of X in which every row's treatment is set to ``level``."""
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
    frame = X if isinstance(X, pd.DataFrame) else pd.DataFrame(as_table(X))
    if treatment not in frame.columns:
        raise InputError(f"X has no column {treatment!r}. {suggestion(treatment, frame.columns)}")
    return frame[treatment]


def check_levels(model: Any, X: Any, treatment: Any, levels: Any) -> None:
    """Refuses a treatment column or level that the model was not fitted to."""
    if isinstance(levels, str) or np.shape(levels) != (2,) or levels[0] == levels[1]:
        raise InputError(f"levels must be two different levels of the treatment, not {levels!r}.")
    present = treatment_column(X, treatment).unique().tolist()
    position = _position_in_fit(model, X, treatment)
    column = None if position is None else model.encoding_.columns[position]
    if column and column.has_blanks:
        raise InputError(
            f"The model was fitted to rows whose arm, {treatment!r}, is missing. Leave those out."
        )
    for level in levels:
        # A user's model does not record the treatment levels it was fitted to, so the level must
        # occur in X instead, unless X holds only one arm.
        if not (column.has_seen(level) if column else level in present or len(present) == 1):
            raise InputError(
                f"The model has not seen the level {level!r} of {treatment!r}. "
                f"X has {listing(map(repr, present))}."
            )


def _position_in_fit(model: Any, X: Any, treatment: Any) -> int | None:
    """The treatment's column index in the model's training data, or None if it is unknown."""
    if (encoding := getattr(model, "encoding_", None)) is None:
        return None
    if not (encoding.named and isinstance(X, pd.DataFrame)):
        position = pd.DataFrame(as_table(X)).columns.get_loc(treatment)
        return position if position < len(encoding.names) else None
    if treatment not in encoding.names:
        raise InputError(f"The model was fitted without the column {treatment!r}.")
    return encoding.names.index(treatment)


def _warn_of_impossible(X: Any, first: np.ndarray, second: np.ndarray, tau: np.ndarray) -> None:
    beyond = (np.abs(first - second) > tau * (1 + 1e-9)).reshape(len(first), -1).any(axis=1)
    if beyond.any():
        predicted = np.array([first[beyond], second[beyond]])
        IMPOSSIBLE_INDIVIDUAL_CONTRASTS.warn(
            f"{beyond.sum()} of {len(beyond)} individual contrasts lie beyond ±tau, which is "
            f"impossible: the model predicts RMSTs from {predicted.min():.4g} to "
            f"{predicted.max():.4g} for them. Look for extreme covariates or rare levels in "
            f"{name_rows(X, np.flatnonzero(beyond))}.",
            stacklevel=3,
        )
