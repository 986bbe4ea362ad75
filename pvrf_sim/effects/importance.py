"""Permutation importance: how much worse a model predicts once a covariate is shuffled."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pvrf_sim.basics.encoding import as_table
from pvrf_sim.basics.parameters import seed_from, whole_number
from pvrf_sim.effects.contrasts import final_model, predictions_of, tau_of
from pvrf_sim.models.base import refuse_unsupported
from pvrf_sim.survival.entry import population_weights
from pvrf_sim.survival.horizon import single_horizon
from pvrf_sim.survival.loss import wrss
from pvrf_sim.survival.outcome import read_outcome

N_REPEATS = 5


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
    """Rows that have unequal ``shares`` of their population give their values by those chances."""
    table = as_table(X)
    frame, named = pd.DataFrame(table), isinstance(table, pd.DataFrame)
    n, usual = len(frame), predictions_of(model, table)
    # Every covariate gets the same shuffles, so their order in X does not matter.
    if shares is None:
        donors = np.concatenate([rng.permutation(n) for _ in range(n_repeats)])
    else:
        donors = rng.choice(n, n * n_repeats, p=shares)
    rows, losses = np.tile(np.arange(n), n_repeats), []
    for name, column in frame.items():
        # A row is predicted once for each new value that it gets: once in all, for a 0/1 column.
        codes, predicted = pd.factorize(column, use_na_sentinel=False)[0], usual[rows]
        changed = np.flatnonzero(codes[donors] != codes[rows])
        pairs = rows[changed] * n + codes[donors[changed]]
        _, first, inverse = np.unique(pairs, return_index=True, return_inverse=True)
        if len(new := changed[first]):
            shuffled = frame.iloc[rows[new]].reset_index(drop=True)
            shuffled[name] = column.iloc[donors[new]].reset_index(drop=True)
            answers = predictions_of(model, shuffled if named else shuffled.to_numpy())
            predicted[changed] = answers[inverse]
        losses.append(np.mean([loss(part) for part in np.split(predicted, n_repeats)]))
    return pd.Series(losses, index=frame.columns, name="importance") / loss(usual)
