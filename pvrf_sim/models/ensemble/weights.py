"""The weights of an ensemble's members, from their held-out predictions."""

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit

from pvrf_sim.basics.influence import design_effect
from pvrf_sim.models.pseudo_value.base import Responses

# When the likelihood-ratio statistic against equal weights has this value, the ensemble's weights
# lie halfway between equal and least-squares weights. With five models and truly equal weights, the
# statistic exceeds it at most about 10% of the time.
_HALFWAY_STATISTIC = 8.0
# This share of the mean variance is added to each row's variance, so that a row whose predicted
# RMST is near 0 or tau cannot get an unbounded weight.
_VARIANCE_FLOOR = 0.1


def weighted_errors(held_out: np.ndarray, target: Responses) -> np.ndarray:
    """Each member's prediction errors against the pseudo-values, times sqrt(sampling weight)."""
    errors = held_out - target.values[:, None]
    return errors if target.weights is None else errors * np.sqrt(target.weights)[:, None]


def convex_weights(residuals: np.ndarray) -> np.ndarray:
    """Weights of 0 or more that sum to 1, and minimise the squares of ``residuals @ weights``."""
    # Non-negative least squares, with an extra equation that the weights sum to 1, gives a multiple
    # of the constrained solution. Normalising that multiple gives the exact solution.
    scaled = residuals / (np.linalg.norm(residuals, axis=0).min() or 1)
    system = np.vstack([scaled, np.ones(residuals.shape[1])])
    weights, _ = nnls(system, np.append(np.zeros(len(residuals)), 1))
    return weights / weights.sum()


def cautious_weights(held_out: np.ndarray, target: Responses, tau: float) -> np.ndarray:
    """The members' weights, shrunk from the least-squares ones toward equal weights.

    The larger the likelihood-ratio statistic against equal weights, the less they are shrunk.
    """
    equal = np.full(held_out.shape[1], 1 / held_out.shape[1])
    residuals = weighted_errors(held_out, target) / tau
    # Equal weights fit perfectly if, for example, no event occurs before tau.
    if np.abs(residuals @ equal).max() < 1e-9:
        return equal
    residuals /= _relative_sd(held_out @ equal / tau)[:, None]
    fitted = convex_weights(residuals)
    left = np.sum((residuals @ fitted) ** 2) / np.sum((residuals @ equal) ** 2)
    statistic = -len(held_out) * np.log(max(left, np.finfo(float).tiny))
    if target.weights is not None or target.clusters is not None:
        errors = (residuals @ equal)[:, None]
        statistic /= design_effect(errors * (residuals - errors), target.weights, target.clusters)
    return equal + expit((statistic - _HALFWAY_STATISTIC) / 2) * (fitted - equal)


def _relative_sd(share: np.ndarray) -> np.ndarray:
    """The binomial standard deviation, up to a factor, of an outcome with this mean in [0, 1]."""
    variance = np.maximum(share * (1 - share), 1e-12)
    return np.sqrt(variance + _VARIANCE_FLOOR * variance.mean())
