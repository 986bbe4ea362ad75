"""Permutation importance: how much worse a model predicts once a covariate is shuffled."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvrf_sim.basics.encoding import as_table
from pvrf_sim.basics.parameters import seed_from, whole_number
from pvrf_sim.effects.contrasts import final_model, predictions_of, tau_of
from pvrf_sim.models.base import refuse_unsupported, takes_codes
from pvrf_sim.survival.entry import population_weights
from pvrf_sim.survival.horizon import single_horizon
from pvrf_sim.survival.loss import wrss
from pvrf_sim.survival.outcome import read_outcome

N_REPEATS = 5
# The most values, rows times covariates, that are predicted in one call.
_CELLS = 2**21


class _Swaps(NamedTuple):
    """The permuted rows to predict: each is a data row with one value from a donor row."""

    rows: np.ndarray
    columns: np.ndarray
    donors: np.ndarray


def permutation_importance(
    model: Any, X: Any, y: np.ndarray, *, n_repeats: int = N_REPEATS, random_state: Any = None
) -> pd.Series:
    """For each covariate, the WRSS with its values shuffled, divided by the WRSS as it is.

    Parameters
    ----------
    model : estimator
        A fitted model of the RMST at one horizon.
    X : table of shape (n, p)
        Rows that the model was not fitted on: on its own rows, noise looks important.
    y : structured array of shape (n,)
        Their outcome, from ``survival_outcome``.
    n_repeats : int, default 5
        The shuffles over which the ratio is averaged.
    random_state : int, generator or None, default None
        Fixes the shuffles.

    Returns
    -------
    series
        A ratio for each column of X. 1 means that the model does not need the covariate.

    Examples
    --------
    >>> import pvrf_sim as pv
    >>> from lifelines.datasets import load_rossi
    >>> data = load_rossi()
    >>> X, y = data[["fin", "age", "prio"]], pv.survival_outcome(data["week"], data["arrest"])
    >>> model = pv.PseudoValueGEE(tau=52).fit(X[::2], y[::2])
    >>> importance = pv.permutation_importance(model, X[1::2], y[1::2], random_state=0)
    """
    n_repeats = whole_number("n_repeats", n_repeats, 1)
    tau, outcome = single_horizon(tau_of(model)), read_outcome(y)
    refuse_unsupported(final_model(model), type(final_model(model)).__name__, outcome.parts)
    rng, weights = np.random.default_rng(seed_from(random_state)), population_weights(outcome)
    shares = weights / weights.sum() if np.ptp(weights) > 0 else None
    return loss_ratios(model, X, lambda predicted: wrss(y, predicted, tau), rng, n_repeats, shares)


def loss_ratios(
    model: Any,
    X: Any,
    loss: Callable[[np.ndarray], float],
    rng: np.random.Generator,
    n_repeats: int = N_REPEATS,
    shares: np.ndarray | None = None,
) -> pd.Series:
    """For each covariate, the ratio of the loss after permuting it to the original loss.

    If the rows represent unequal ``shares`` of a population, the new values are instead drawn with
    those probabilities.
    """
    table = as_table(X)
    frame, usual = pd.DataFrame(table), predictions_of(model, table)
    n = len(frame)
    # Every covariate gets the same shuffles, so their order in X does not matter.
    if shares is None:
        donors = np.concatenate([rng.permutation(n) for _ in range(n_repeats)])
    else:
        donors = rng.choice(n, n * n_repeats, p=shares)
    rows = np.tile(np.arange(n), n_repeats)
    values = np.array([pd.factorize(each, use_na_sentinel=False)[0] for _, each in frame.items()])
    columns, places = np.nonzero(values[:, donors] != values[:, rows])
    # To save time, each distinct combination of row, covariate and new value is predicted once.
    keys = (rows[places] * len(values) + columns) * n + values[columns, donors[places]]
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    predicted = np.tile(usual[rows], (len(values), 1))
    if len(first):
        swaps = _Swaps(rows[places[first]], columns[first], donors[places[first]])
        predicted[columns, places] = _swapped_predictions(model, table, swaps)[inverse]
    losses = [np.mean([loss(part) for part in np.split(each, n_repeats)]) for each in predicted]
    return pd.Series(losses, index=frame.columns, name="importance") / loss(usual)


def _swapped_predictions(model: Any, table: Any, swaps: _Swaps) -> np.ndarray:
    """The model's predictions for rows in which one covariate's value has been replaced."""
    if not takes_codes(model):
        return _from_frames(model, table, swaps)
    encoding, (rows, columns, donors) = model.encoding_, swaps
    codes = encoding.codes(table)
    if encoding.named and isinstance(table, pd.DataFrame):
        columns = pd.Index(encoding.names, tupleize_cols=False).get_indexer(table.columns)[columns]
        # A column that the model was not fitted on cannot change a prediction, so the row is made
        # its own donor.
        donors = np.where(columns < 0, rows, donors)
    if hasattr(model, "linear_form"):
        terms, rmst = model.linear_form(codes)
        change = terms[:, donors, columns] - terms[:, rows, columns]
        return rmst(terms.sum(axis=2)[:, rows] + change)[:, 0]
    predicted = []
    for block in np.array_split(np.arange(len(rows)), len(rows) * codes.shape[1] // _CELLS + 1):
        swapped = codes[rows[block]]
        swapped[np.arange(len(block)), columns[block]] = codes[donors[block], columns[block]]
        predicted.append(model.predict_codes(swapped)[:, 0])
    return np.concatenate(predicted)


def _from_frames(model: Any, table: Any, swaps: _Swaps) -> np.ndarray:
    frame, predicted = pd.DataFrame(table), np.empty(len(swaps.rows))
    for position, (name, column) in enumerate(frame.items()):
        if (chosen := swaps.columns == position).any():
            swapped = frame.iloc[swaps.rows[chosen]].reset_index(drop=True)
            swapped[name] = column.iloc[swaps.donors[chosen]].reset_index(drop=True)
            X = swapped if isinstance(table, pd.DataFrame) else swapped.to_numpy()
            predicted[chosen] = predictions_of(model, X)
    return predicted
