"""The weighted residual sum of squares (WRSS), and its censoring weights."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvrf_sim.basics.errors import InputError
from pvrf_sim.survival.horizon import as_horizons, refuse_beyond_follow_up
from pvrf_sim.survival.kaplan_meier import kaplan_meier
from pvrf_sim.survival.outcome import Outcome, followed_until, read_outcome, refuse_rows


def censoring_weights(outcome: Outcome, tau: float) -> np.ndarray:
    """Inverse-probability-of-censoring weights for min(T, tau), which sum to n.

    A row censored before tau gets 0. Any other gets n times its mass in the Kaplan-Meier
    distribution of min(T, tau), which allows for delayed entry and sampling weights. Without those,
    the weight is 1/G(t-), where G is the survival function of censoring and events precede
    censorings at tied times. A competing event counts as an observed outcome.
    """
    refuse_beyond_follow_up(outcome, tau)
    cut = outcome.until(tau).with_merged_ties()
    curve = kaplan_meier(cut._replace(event=cut.ended, competing=np.zeros_like(cut.event)))
    seen = cut.is_used & (cut.ended | followed_until(outcome.time, tau))
    place = np.searchsorted(curve.times, cut.time[seen])
    shares = np.zeros(len(seen))
    shares[seen] = np.append(1, curve.survival)[place] / curve.weight_at_risk[place]
    return len(seen) * shares * cut.relative_weights


def wrss(y: np.ndarray, predicted: ArrayLike, tau: Any) -> Any:
    """The mean squared error of predicted RMSTs against min(T, tau), weighted for censoring.

    Parameters
    ----------
    y : structured array of shape (n,)
        From ``survival_outcome``. A subject with a competing event has lost no time, and so has
        the value tau. With delayed entry or sampling weights, the mean is the population's.
    predicted : array of shape (n,), or (n, k) for k horizons
        Predicted RMSTs.
    tau : float or sequence of float
        The horizons.

    Returns
    -------
    float, or array of shape (k,)
        The weighted residual sum of squares (WRSS) at each horizon. Lower is better.

    Examples
    --------
    >>> import pvrf_sim as pv
    >>> y = pv.survival_outcome([2, 4, 6, 8], [1, 0, 1, 0])
    >>> pv.wrss(y, [3, 7, 6, 7], tau=8)
    0.625
    """
    outcome = read_outcome(y)
    time = outcome.time
    horizons = as_horizons(tau)
    predicted = np.asarray(predicted, dtype=float)
    expected = (len(time), len(horizons)) if np.ndim(tau) else (len(time),)
    if predicted.shape not in (expected, (len(time), len(horizons))):
        raise InputError(f"predicted has shape {predicted.shape}, but y and tau need {expected}.")
    predicted = predicted.reshape(len(time), -1)
    refuse_rows(~np.isfinite(predicted).all(axis=1), "predicted is missing or infinite")
    losses = [
        np.mean(censoring_weights(outcome, horizon) * (outcome.restricted(horizon) - rmst) ** 2)
        for horizon, rmst in zip(horizons, predicted.T, strict=True)
    ]
    return np.array(losses) if np.ndim(tau) else float(losses[0])
