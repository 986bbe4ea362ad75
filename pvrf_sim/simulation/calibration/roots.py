"""Root finding for parameters on a logarithmic scale, such as log rates and log odds."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import scipy

from pvrf_sim.basics.errors import InputError

# Roots are sought within this distance of 0, so that their exponentials are finite and not 0.
LOG_LIMIT = 600.0


def root(rising: Callable[[float], float], guess: float, key: str) -> float:
    """The root of a function that is negative far to the left and positive far to the right.

    The bracket is widened from ``guess``, and Brent's method then finds the root. If there is none,
    the error names the config's ``key``.
    """
    rising = cache(rising)
    near = float(np.clip(guess, -LOG_LIMIT, LOG_LIMIT)) if np.isfinite(guess) else 0.0
    step = -1.0 if rising(near) > 0 else 1.0
    while (far := float(np.clip(near + step, -LOG_LIMIT, LOG_LIMIT))) != near:
        if rising(near) * rising(far) <= 0:
            return float(scipy.optimize.brentq(rising, near, far, xtol=1e-11, maxiter=500))
        near, step = far, 2 * step
    raise InputError(f"{key}: no finite value meets the target. Use smaller effects or shapes.")


def intercept(
    predictor: np.ndarray, share: float, key: str, mean: Callable[..., Any] = np.mean
) -> float:
    """The intercept that gives a logistic model with this predictor a mean of ``share``."""
    log_odds = float(scipy.special.logit(share))
    if share == 0 or not predictor.any():
        return log_odds
    return root(
        lambda value: mean(scipy.special.expit(value + predictor)) - share,
        log_odds - np.median(predictor),
        key,
    )
