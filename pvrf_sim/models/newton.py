"""Newton's method with step halving, by which the models' likelihoods are maximised."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from pvrf_sim.basics.errors import FitError

_MAX_STEPS = 200
_MAX_HALVINGS = 60
# Limits on the Newton decrement, the squared distance to the maximum in standard errors. The search
# ends below 1e-18, or one step after it falls below 1e-9.
_CLOSE, _CONVERGED = 1e-9, 1e-18
# A Newton step is still accepted if it lowers the log-likelihood by at most this relative amount,
# which is rounding error.
_ROUNDING = 1e-13
# A coefficient counts as infinite if its variance grows by this factor during the search.
_VARIANCE_GROWTH = 1e10


class Evaluation(NamedTuple):
    """A log-likelihood at one point. ``derivatives()`` gives the gradient and the information."""

    value: float
    derivatives: Callable[[], tuple[np.ndarray, np.ndarray]]


class Maximum(NamedTuple):
    """The maximum-likelihood estimate, with diagnostics for coefficients that are infinite."""

    coefficients: np.ndarray
    gain: float
    """The increase in the log-likelihood from the starting point."""
    covariance: np.ndarray
    drift: np.ndarray
    """The next Newton step, which stays large for a coefficient that diverges to infinity."""
    is_flat: np.ndarray
    """Marks coefficients so large that the likelihood is flat in them, and the step is 0."""

    def unbounded(self, matrix: np.ndarray) -> np.ndarray:
        """Marks the columns of the design matrix whose coefficients appear to be infinite."""
        leading = slice(matrix.shape[1])
        return (np.abs(self.drift[leading]) * np.ptp(matrix, axis=0) > 0.01) | self.is_flat[leading]


def maximise(
    objective: Callable[[np.ndarray], Evaluation],
    start: np.ndarray,
    model: str,
    tolerance: float = 0.0,
) -> Maximum:
    """The maximum of a log-likelihood, which is -inf or NaN outside its domain.

    Convergence is judged by the gradient alone. With a ``tolerance``, the search stops as soon as a
    step would gain less than that. ``model`` is the name used in the error if it does not converge.
    """
    coefficients, point, was_close = start, objective(start), False
    if not len(start):
        return Maximum(start, 0.0, np.empty((0, 0)), start, start > 0)
    at_start, factors = point.value, list[np.ndarray]()
    for _ in range(_MAX_STEPS):
        gradient, information = point.derivatives()
        if not np.isfinite(np.concatenate([gradient, information.ravel()])).all():
            break
        factor = _factor(information)
        factors = [*factors[:1], factor]
        step = dpotrs(factor, gradient)[0]
        decrement = gradient @ step
        done = decrement < max(_CLOSE if was_close else _CONVERGED, 2 * tolerance)
        moved = None if done else _halved_step(objective, coefficients, step, point.value)
        if done or (moved is None and decrement < _CLOSE):
            identity = np.eye(len(step))
            first, last = dpotrs(factors[0], identity)[0], dpotrs(factor, identity)[0]
            is_flat = last.diagonal() > _VARIANCE_GROWTH * first.diagonal()
            return Maximum(coefficients, point.value - at_start, last, step, is_flat)
        if moved is None:
            break
        (coefficients, point), was_close = moved, decrement < _CLOSE
    raise FitError(
        f"The {model} did not converge with {len(start)} coefficients. Use fewer covariates, merge "
        "rare levels, or use ridge_cox or a forest."
    )


def _halved_step(
    objective: Callable[[np.ndarray], Evaluation], start: np.ndarray, step: np.ndarray, value: float
) -> tuple[np.ndarray, Evaluation] | None:
    """Halves a Newton step until the likelihood does not fall; returns the new point, or None."""
    for _ in range(_MAX_HALVINGS):
        coefficients = start + step
        point = objective(coefficients)
        if point.value >= value - _ROUNDING * (1 + abs(value)):
            return coefficients, point
        step = step / 2
    return None


def is_positive_definite(information: np.ndarray) -> bool:
    return bool(dpotrf(information)[1] == 0)


def _factor(information: np.ndarray) -> np.ndarray:
    """The Cholesky factor of the information, with a small ridge added if it is not definite."""
    (factor, failed), damping = dpotrf(information), 0.0
    while failed:
        damping = 10 * damping or 1e-15 * max(np.abs(information).max(), 1.0)
        factor, failed = dpotrf(information + damping * np.eye(len(information)))
    return factor
