"""The weighted residual sum of squares (WRSS), and its censoring weights."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvrf_sim.basics.errors import InputError
from pvrf_sim.survival.horizon import as_horizons, refuse_beyond_follow_up
from pvrf_sim.survival.kaplan_meier import kaplan_meier
from pvrf_sim.survival.outcome import (
    Outcome,
    followed_until,
    merge_ties,
    read_outcome,
    refuse_rows,
)


def censoring_weights(
    time: ArrayLike, event: ArrayLike, tau: float, competing: ArrayLike | None = None
) -> np.ndarray:
    """Inverse probabilities that min(T, tau) is observed, and 0 where it is not. They sum to n.

    With G the Kaplan-Meier curve of censoring, an event before tau has weight 1/G(t-), and anyone
    followed until tau has 1/G(tau-). At a tie, events leave the risk set first. A competing
    event is an observed outcome too.
    """
    outcome = Outcome.of(time, event, competing)
    time, event = outcome.time, outcome.ended
    refuse_beyond_follow_up(time, event, tau)
    time = merge_ties(time)
    curve = kaplan_meier(time, event)
    survivors = curve.at_risk - curve.events
    stay_followed = curve.at_risk[1:] / survivors[:-1]
    uncensored_before = np.cumprod(np.concatenate([[1.0], stay_followed]))
    times_before_tau = np.count_nonzero(~followed_until(curve.times, tau))
    position = np.minimum(np.searchsorted(curve.times, time), times_before_tau)
    return (event | followed_until(time, tau)) / uncensored_before[position]


def wrss(y: np.ndarray, predicted: ArrayLike, tau: Any) -> Any:
    """The mean squared error of predicted RMSTs against min(T, tau), weighted for censoring.

    Parameters
    ----------
    y : structured array of shape (n,)
        From ``survival_outcome``. A subject with a competing event has lost no time, and so has
        the value tau.
    predicted : array of shape (n,), or (n, k) for k horizons
        Predicted RMSTs.
    tau : float or sequence of float
        The horizons.

    Returns
    -------
    float, or array of shape (k,)
    """
    outcome = read_outcome(y)
    time = outcome.time
    horizons = as_horizons(tau)
    predicted = np.asarray(predicted, dtype=float)
    expected = (len(time), len(horizons)) if np.ndim(tau) else (len(time),)
    if predicted.shape != expected:
        raise InputError(f"predicted has shape {predicted.shape}, but y and tau need {expected}.")
    predicted = predicted.reshape(len(time), -1)
    refuse_rows(~np.isfinite(predicted).all(axis=1), "predicted is missing or infinite")
    losses = [
        np.mean(
            censoring_weights(time, outcome.ended, horizon)
            * (outcome.restricted(horizon) - rmst) ** 2
        )
        for horizon, rmst in zip(horizons, predicted.T, strict=True)
    ]
    return np.array(losses) if np.ndim(tau) else float(losses[0])
