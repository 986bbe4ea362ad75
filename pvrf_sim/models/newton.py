"""The one maximiser of our likelihoods: Newton's method, with steps that never go downhill."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from pvrf_sim.errors import FitError

_MAX_STEPS = 200
_MAX_HALVINGS = 60
# Of the Newton decrement: the squared distance to the maximum, in standard errors.
_CLOSE, _EXACT = 1e-9, 1e-18
_ROUNDING = 1e-13


class Point(NamedTuple):
    """A log-likelihood. ``derivatives`` gives its gradient and minus its Hessian."""

    value: float
    derivatives: Callable[[], tuple[np.ndarray, np.ndarray]]


class Maximum(NamedTuple):
    """``drift`` is the next step. It stays large for a coefficient that is heading for infinity."""

    coefficients: np.ndarray
    value: float
    covariance: np.ndarray
    drift: np.ndarray

    def unbounded(self, matrix: np.ndarray) -> np.ndarray:
        """Marks the columns, of the leading coefficients, along which the predictor still moves."""
        return np.abs(self.drift[: matrix.shape[1]]) * np.ptp(matrix, axis=0) > 0.01


def maximise(objective: Callable[[np.ndarray], Point], start: np.ndarray, model: str) -> Maximum:
    """Accepts a point only by its gradient. The objective is -inf or NaN outside its domain."""
    coefficients, point, was_close = start, objective(start), False
    if not len(start):
        return Maximum(start, point.value, np.empty((0, 0)), start)
    for _ in range(_MAX_STEPS):
        gradient, information = point.derivatives()
        if not (np.isfinite(gradient).all() and np.isfinite(information).all()):
            break
        factor = _factor(information)
        step = cho_solve(factor, gradient, check_finite=False)
        decrement = gradient @ step
        done = decrement < (_CLOSE if was_close else _EXACT)
        moved = None if done else _uphill(objective, coefficients, step, point.value)
        if moved is None and decrement < _CLOSE:
            covariance = cho_solve(factor, np.eye(len(step)), check_finite=False)
            return Maximum(coefficients, point.value, covariance, step)
        if moved is None:
            break
        (coefficients, point), was_close = moved, decrement < _CLOSE
    raise FitError(
        f"The {model} did not converge with {len(start)} coefficients. Use fewer covariates, merge "
        "rare levels, or use ridge_cox or a forest."
    )


def _uphill(
    objective: Callable[[np.ndarray], Point], start: np.ndarray, step: np.ndarray, value: float
) -> tuple[np.ndarray, Point] | None:
    for halvings in range(_MAX_HALVINGS):
        coefficients = start + step / 2**halvings
        point = objective(coefficients)
        if point.value >= value - _ROUNDING * (1 + abs(value)):
            return coefficients, point
    return None


def _factor(information: np.ndarray) -> tuple[np.ndarray, bool]:
    """A Cholesky factor, after the least damping that makes the matrix positive definite."""
    damping, least = 0.0, 1e-15 * max(np.abs(information).max(), 1.0)
    while True:
        try:
            damped = information + damping * np.eye(len(information))
            return cho_factor(damped, check_finite=False)
        except LinAlgError:
            damping = 10 * damping or least
