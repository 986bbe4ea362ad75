"""The RMST from a lognormal accelerated failure time model."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr

from pvrf_sim.basics.errors import FitError
from pvrf_sim.models.base import SurvivalCurveModel
from pvrf_sim.models.hazard.cox import warn_of_infinite
from pvrf_sim.models.linear_design import LinearDesign
from pvrf_sim.models.newton import Point, maximise
from pvrf_sim.survival.outcome import Outcome, refuse_rows

# In units of the spread of the log times. Below it, the events' times are fitted exactly.
_LEAST_SCALE = 1e-6


class LognormalRMST(SurvivalCurveModel):
    """E[min(T, tau) | X] in closed form, where log T is normal with a mean linear in X.

    Every time must be positive. Competing events are refused.

    Parameters
    ----------
    tau : float or sequence of float
        The horizons.

    Attributes
    ----------
    coefficients_ : data frame
        The effects on log T, as ``estimate``, and their ``se``.
    scale_ : float
        The standard deviation of log T.
    """

    takes_competing = False

    def __init__(self, tau: Any) -> None:
        self.tau = tau

    def _fit(self, codes: np.ndarray, outcome: Outcome) -> None:
        refuse_rows(outcome.time == 0, "The lognormal model needs positive times, but time is 0")
        self._design = LinearDesign.fit(self.encoding_, codes)
        matrix = np.column_stack([np.ones(len(codes)), self._design.matrix(codes)])
        log_time = np.log(outcome.time)
        centre, spread = log_time.mean(), log_time.std() or 1.0
        columns = np.column_stack([matrix, (centre - log_time) / spread])
        start = np.append(np.zeros(matrix.shape[1]), 1)
        maximum = maximise(partial(_likelihood, columns, outcome.event), start, "lognormal model")
        ratios, precision = maximum.coefficients[:-1], maximum.coefficients[-1]
        self.scale_ = float(spread / precision)
        self._coefficients = ratios * self.scale_
        self._coefficients[0] += centre
        # The delta method, from the likelihood's parameters back to effects on log T.
        jacobian = self._design.to_units(np.vstack([np.eye(len(ratios)), -ratios / precision]))
        se = self.scale_ * np.sqrt(np.sum((maximum.covariance @ jacobian) * jacobian, axis=0))
        estimate = self._design.to_units(self._coefficients)
        self.coefficients_ = self._design.table({"estimate": estimate, "se": se})
        warn_of_infinite(self._design.names, maximum.unbounded(matrix)[1:])

    def _restricted_mean(self, codes: np.ndarray, tau: float) -> np.ndarray:
        location = self._coefficients[0] + self._design.predictor(codes, self._coefficients[1:])
        z = (np.log(tau) - location) / self.scale_
        before_tau = np.exp(location + self.scale_**2 / 2 + log_ndtr(z - self.scale_))
        return np.minimum(before_tau + tau * ndtr(-z), tau)


def _likelihood(columns: np.ndarray, event: np.ndarray, parameters: np.ndarray) -> Point:
    """In the coefficients over the scale, and 1 over the scale, it is concave (Olsen, 1978)."""
    precision, n_events = parameters[-1], np.count_nonzero(event)
    z = columns @ parameters  # minus the standardised residual

    def derivatives() -> tuple[np.ndarray, np.ndarray]:
        if precision * _LEAST_SCALE > 1:
            raise FitError(
                "The lognormal model fits the events' times exactly, so its scale is 0: there are "
                f"{n_events} events for {len(parameters) - 1} coefficients, or their times are "
                "tied. Use fewer covariates, or ridge_cox."
            )
        hazard = np.sqrt(2 / np.pi) / erfcx(np.minimum(-z, 1e8) / np.sqrt(2))
        gradient = np.where(event, -z, hazard) @ columns
        curvature = np.where(event, 1, np.clip(hazard * (hazard + z), 0, 1))
        information = columns.T @ (columns * curvature[:, None])
        gradient[-1] += n_events / precision
        information[-1, -1] += n_events / precision**2
        return gradient, information

    if precision <= 0:
        return Point(-np.inf, derivatives)
    value = n_events * np.log(precision) - z[event] @ z[event] / 2 + log_ndtr(z[~event]).sum()
    return Point(float(value), derivatives)
