"""Roots on a logarithmic scale."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import scipy

from pvrf_sim.basics.errors import InputError

# Roots are logarithms, of numbers that a float must be able to hold.
LOG_LIMIT = 600.0


def root(rising: Callable[[float], float], guess: float, key: str) -> float:
    """Where a function that is negative far to the left, and positive far to the right, is 0."""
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
    """The intercept with which a logistic model has that mean probability."""
    log_odds = float(scipy.special.logit(share))
    if share == 0 or not predictor.any():
        return log_odds
    return root(
        lambda value: mean(scipy.special.expit(value + predictor)) - share,
        log_odds - np.median(predictor),
        key,
    )
