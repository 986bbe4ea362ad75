"""Censoring that depends on covariates: a test for it, and pseudo-values that allow for it."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import chi2

from pvrf_sim.encoding import Encoding
from pvrf_sim.errors import DataWarning, InputError
from pvrf_sim.models.hazard.cox import CoxFit, fit_cox, partial_log_likelihood
from pvrf_sim.models.linear_design import LinearDesign
from pvrf_sim.survival.horizon import single_horizon
from pvrf_sim.survival.outcome import followed_until, merge_ties, split_outcome
from pvrf_sim.survival.pseudo import jackknife

_GRID_INTERVALS = 100
_ROWS_PER_BLOCK = 4096


class Dependence(NamedTuple):
    statistic: float
    df: int
    p_value: float


def check_censoring_model(censoring_model: Any) -> None:
    if censoring_model not in (None, "cox"):
        raise InputError(f"censoring_model must be None or 'cox', not {censoring_model!r}.")


def responses(
    censoring_model: str | None,
    encoding: Encoding,
    codes: np.ndarray,
    outcome: tuple[np.ndarray, np.ndarray],
    horizons: np.ndarray,
) -> np.ndarray:
    """Stand-ins for min(T, tau) with the right conditional mean, of shape (n, k)."""
    time, event = outcome
    check_censoring_model(censoring_model)
    if censoring_model is None:
        return jackknife(time, event, horizons)
    matrix = LinearDesign.fit(encoding, codes, warn=False).matrix(codes)
    return np.column_stack([_augmented_values(matrix, time, event, tau) for tau in horizons])


def censoring_dependence(X: Any, y: np.ndarray, tau: float) -> Dependence:
    """The likelihood-ratio test that no covariate acts in a Cox model of censoring before tau."""
    time, event = split_outcome(y)
    encoding = Encoding.fit(X)
    codes = encoding.codes(X)
    matrix = LinearDesign.fit(encoding, codes, warn=False).matrix(codes)
    clock, censored = _censoring_outcome(merge_ties(time), event, single_horizon(tau))
    if not censored.any() or matrix.shape[1] == 0:
        return Dependence(0.0, matrix.shape[1], 1.0)
    predictor = matrix @ fit_cox(matrix, clock, censored).coefficients
    gain = partial_log_likelihood(clock, censored, predictor)
    statistic = 2 * (gain - partial_log_likelihood(clock, censored, np.zeros(len(clock))))
    return Dependence(statistic, matrix.shape[1], float(chi2.sf(statistic, matrix.shape[1])))


def _censoring_outcome(time: np.ndarray, event: np.ndarray, tau: float) -> tuple[Any, Any]:
    """Censoring before tau as the event of interest. At a tie, true events leave first."""
    clock = np.where(event, np.nextafter(time, -np.inf), time)
    return clock, ~event & ~followed_until(time, tau)


def _augmented_values(
    matrix: np.ndarray, time: np.ndarray, event: np.ndarray, tau: float
) -> np.ndarray:
    """Augmented inverse-probability-weighted values of min(T, tau).

    With W(t) = 1 / P(uncensored at t | X) and Q(t) = E[min(T, tau) | T > t, X], a subject who
    leaves at u has V W(u) minus the integral of Q dW over (0, u]; V is u where the outcome is
    seen, else Q(u). The conditional mean is right for any Q, so a coarse Q costs only precision.
    """
    clock, censored = _censoring_outcome(time, event, tau)
    restricted = np.minimum(time, tau)
    if not censored.any():
        return restricted
    if not event.any():
        return np.full(len(time), tau)
    dropout, failure = fit_cox(matrix, clock, censored), fit_cox(matrix, time, event)
    inner = np.quantile(time[time < tau], np.linspace(0, 1, _GRID_INTERVALS + 1)[1:-1])
    grid = np.unique([0, *inner, tau])
    dropout_risk = np.exp(matrix @ dropout.coefficients)
    exposure = dropout.cumulative_hazard(clock)
    _warn_of_large_weights(np.exp(dropout_risk * exposure), tau)

    values = np.empty(len(time))
    for start in range(0, len(time), _ROWS_PER_BLOCK):
        rows = slice(start, start + _ROWS_PER_BLOCK)
        expected = _expected_given_survival(failure, matrix[rows], grid)
        exposed = np.minimum(dropout.cumulative_hazard(grid, "left"), exposure[rows, None])
        weight = np.exp(dropout_risk[rows, None] * exposed)
        interval = np.searchsorted(grid[1:-1], restricted[rows], "right")
        imputed = expected[np.arange(len(interval)), interval]
        seen = np.where(censored[rows], imputed, restricted[rows])
        values[rows] = seen * weight[:, -1] - np.sum(expected * np.diff(weight), axis=1)
    return values


def _expected_given_survival(cox: CoxFit, matrix: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Q in each interval of the grid, for each row, taking events to fall mid-interval."""
    risk = np.exp(matrix @ cox.coefficients)
    survives = np.exp(-np.outer(risk, np.diff(cox.cumulative_hazard(grid, "left"))))
    middle = (grid[:-1] + grid[1:]) / 2
    expected, later = np.empty_like(survives), np.full(len(risk), grid[-1])
    for j in reversed(range(len(middle))):
        expected[:, j] = middle[j] + np.sqrt(survives[:, j]) * (later - middle[j])
        later = middle[j] + survives[:, j] * (later - middle[j])
    return expected


def _warn_of_large_weights(weights: np.ndarray, tau: float) -> None:
    if weights.max() > max(20, len(weights) / 10):
        warnings.warn(
            f"A subject has a censoring weight of {weights.max():.0f} among {len(weights)}: few "
            f"like it are followed until tau = {tau:g}. No weight was trimmed. "
            "Consider a shorter horizon.",
            DataWarning,
            stacklevel=2,
        )
