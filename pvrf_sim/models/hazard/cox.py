"""The RMST from a Cox proportional hazards model."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from lifelines import CoxPHFitter

from pvrf_sim.errors import DataWarning, listing
from pvrf_sim.models.base import SurvivalCurveModel
from pvrf_sim.models.hazard.lifelines_fit import fit_lifelines
from pvrf_sim.models.hazard.step_curve import step_area
from pvrf_sim.models.linear_design import LinearDesign, independent_columns

_NEWTON = {"step_size": 1.0, "precision": 1e-10, "r_precision": 1e-13, "max_steps": 100}


class CoxFit(NamedTuple):
    """Coefficients for a design matrix, and the cumulative baseline hazard at the event times."""

    coefficients: np.ndarray
    covariance: np.ndarray
    times: np.ndarray
    baseline: np.ndarray

    def cumulative_hazard(self, at: np.ndarray, side: Any = "right") -> np.ndarray:
        """The baseline at the given times, or just before them with ``side="left"``."""
        return np.concatenate([[0.0], self.baseline])[np.searchsorted(self.times, at, side)]


class CoxRMST(SurvivalCurveModel):
    """E[min(T, tau) | X] as the exact area under a Cox model's step survival curve.

    Every covariate is a main effect. Ties follow Efron, in the fit and in the baseline hazard,
    as in R. ``coefficients_`` holds the log hazard ratios and their standard errors.
    """

    def __init__(self, tau: Any) -> None:
        self.tau = tau

    def _fit(self, codes: np.ndarray, time: np.ndarray, event: np.ndarray) -> None:
        self._design = LinearDesign.fit(self.encoding_, codes)
        self._cox = fit_cox(self._design.matrix(codes), time, event)
        self.coefficients_ = self._design.table(self._cox.coefficients, self._cox.covariance)
        warn_of_infinite(self._design.names, self._cox.covariance)

    def _restricted_mean(self, codes: np.ndarray, tau: float) -> np.ndarray:
        risk = np.exp(np.minimum(self._design.predictor(codes, self._cox.coefficients), 700))
        return step_area(risk, self._cox.times, self._cox.baseline, 0.0, tau)


def fit_cox(matrix: np.ndarray, time: np.ndarray, event: np.ndarray) -> CoxFit:
    outcome = {"duration_col": time, "event_col": event}
    coefficients, covariance = cox_coefficients(
        matrix, outcome, [matrix[time >= time[event].min()]]
    )
    times, increments = efron_increments(time, event, np.exp(matrix @ coefficients))
    return CoxFit(coefficients, covariance, times, np.cumsum(increments))


def cox_coefficients(
    matrix: np.ndarray, outcome: dict[str, np.ndarray], at_risk: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and their covariance. ``at_risk`` has each stratum's rows at its first event.

    A term that is constant within those gets 0, with infinite variance.
    """
    usable = independent_columns(np.vstack([rows - rows.mean(axis=0) for rows in at_risk]))
    coefficients, covariance = np.zeros(len(usable)), np.diag(np.where(usable, 0, 1e300))
    if usable.any():
        fitted = fit_lifelines(
            CoxPHFitter(), matrix[:, usable], outcome, "Cox model", fit_options=_NEWTON
        )
        coefficients[usable] = fitted.params_.to_numpy()
        covariance[np.ix_(usable, usable)] = fitted.variance_matrix_.to_numpy()
    return coefficients, covariance


def efron_increments(
    time: np.ndarray, event: np.ndarray, risk: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The event times, and the baseline hazard's step at each."""
    times, position = np.unique(np.sort(time[event]), return_inverse=True)
    return times, np.bincount(position, 1 / _efron_risk_sets(time, event, risk))


def partial_log_likelihood(time: np.ndarray, event: np.ndarray, predictor: np.ndarray) -> float:
    risk_sets = _efron_risk_sets(time, event, np.exp(predictor))
    return float(predictor[event].sum() - np.log(risk_sets).sum())


def _efron_risk_sets(time: np.ndarray, event: np.ndarray, risk: np.ndarray) -> np.ndarray:
    """The total risk that each event, in order of time, meets. Tied events leave gradually."""
    times, position = np.unique(time, return_inverse=True)
    at_risk = np.cumsum(np.bincount(position, risk)[::-1])[::-1]
    dying = np.bincount(position, risk * event)
    deaths = np.bincount(position[event], minlength=len(times))
    of_death = np.repeat(np.arange(len(times)), deaths)
    already_gone = np.arange(len(of_death)) - (np.cumsum(deaths) - deaths)[of_death]
    return at_risk[of_death] - already_gone / deaths[of_death] * dying[of_death]


def warn_of_infinite(names: tuple[str, ...], covariance: np.ndarray) -> None:
    """On a standardised term, a standard error above 20 means that the data set no bound."""
    unbounded = ~(np.diag(covariance)[: len(names)] < 20**2)
    if unbounded.any():
        warnings.warn(
            f"The coefficient of {listing(np.array(names)[unbounded])} may be infinite: "
            "a level has no events, or a covariate separates them.",
            DataWarning,
            stacklevel=2,
        )
