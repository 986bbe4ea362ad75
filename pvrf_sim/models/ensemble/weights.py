"""The weights of an ensemble's members, from their held-out predictions."""

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit

from pvrf_sim.basics.influence import design_effect
from pvrf_sim.models.pseudo_value.base import Responses

# Fitted and equal weights count the same at this likelihood-ratio statistic. Where equal weights
# of five members are right, chance alone passes it at most about one time in ten.
_DOUBT = 8.0
# Of the mean variance. It keeps a row whose outcome seems certain from counting without bound.
_VARIANCE_FLOOR = 0.1


def weighted_errors(held_out: np.ndarray, target: Responses) -> np.ndarray:
    """Against one horizon's pseudo-values, times the roots of the rows' weights."""
    errors = held_out - target.values[:, None]
    return errors if target.weights is None else errors * np.sqrt(target.weights)[:, None]


def convex_weights(residuals: np.ndarray) -> np.ndarray:
    """Weights of 0 or more that sum to 1, and minimise the squares of ``residuals @ weights``."""
    # Non-negative least squares with one more row, which asks for a sum of 1, finds a multiple of
    # the exact solution: for any given sum, the best direction is the same.
    scaled = residuals / (np.linalg.norm(residuals, axis=0).min() or 1)
    system = np.vstack([scaled, np.ones(residuals.shape[1])])
    weights, _ = nnls(system, np.append(np.zeros(len(residuals)), 1))
    return weights / weights.sum()


def cautious_weights(held_out: np.ndarray, target: Responses, tau: float) -> np.ndarray:
    """Equal weights, moved toward the best-fitting ones as far as the evidence for those goes."""
    equal = np.full(held_out.shape[1], 1 / held_out.shape[1])
    residuals = weighted_errors(held_out, target) / tau
    if np.abs(residuals @ equal).max() < 1e-9:  # as where no event comes before tau
        return equal
    residuals /= _spread(held_out @ equal / tau)[:, None]
    fitted = convex_weights(residuals)
    left = np.sum((residuals @ fitted) ** 2) / np.sum((residuals @ equal) ** 2)
    statistic = -len(held_out) * np.log(max(left, np.finfo(float).tiny))
    if target.weights is not None or target.clusters is not None:
        errors = (residuals @ equal)[:, None]
        statistic /= design_effect(errors * (residuals - errors), target.weights, target.clusters)
    return equal + expit((statistic - _DOUBT) / 2) * (fitted - equal)


def _spread(share: np.ndarray) -> np.ndarray:
    """Up to a factor, the standard deviation of an outcome in 0 to 1 that has this mean."""
    variance = np.maximum(share * (1 - share), 1e-12)
    return np.sqrt(variance + _VARIANCE_FLOOR * variance.mean())
