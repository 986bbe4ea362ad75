"""Accelerated failure time models: log T is linear in X, plus a scale times an error."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from pvrf_sim.basics.clusters import warn_of_few_clusters
from pvrf_sim.basics.errors import FitError
from pvrf_sim.basics.influence import sandwich
from pvrf_sim.models.base import SurvivalCurveModel
from pvrf_sim.models.hazard.cox import warn_of_infinite
from pvrf_sim.models.linear_design import LinearDesign
from pvrf_sim.models.newton import Evaluation, is_positive_definite, maximise
from pvrf_sim.survival.outcome import Outcome, refuse_rows

# A scale below this share of the log times' standard deviation means that the model has
# degenerated, and fits the event times exactly.
_LEAST_SCALE = 1e-6


class ErrorLaw(NamedTuple):
    """The distribution of an accelerated failure time model's error.

    Its functions take z, which is minus the standardised residual, and the event indicators.
    """

    name: str
    log_likelihood: Callable[[np.ndarray, np.ndarray], np.ndarray]
    """Each row's log-likelihood: the log density for an event, and else the log survival."""
    derivatives: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
    """The log-likelihood's first derivative with respect to z, and minus its second."""


class Likelihood:
    """The log-likelihood of an accelerated failure time model, on standardised log times.

    Its parameters are the coefficients divided by the scale, and 1 / scale. In these it is concave
    without delayed entry (Olsen, 1978). Conditioning on survival until entry is done by adding a
    row that is censored at the entry time and has a negative weight.
    """

    def __init__(self, law: ErrorLaw, matrix: np.ndarray, outcome: Outcome) -> None:
        self._law, log_time, weights = law, np.log(outcome.time), outcome.relative_weights
        self.centre, self.spread = log_time.mean(), log_time.std() or 1.0
        entry = np.zeros(len(matrix)) if outcome.entry is None else outcome.entry
        late = np.flatnonzero(entry)
        self._rows = np.append(np.arange(len(matrix)), late)
        standardised = (self.centre - np.append(log_time, np.log(entry[late]))) / self.spread
        self._columns = np.asfortranarray(np.column_stack([matrix[self._rows], standardised]))
        self._event = np.append(outcome.event, np.zeros(len(late), dtype=bool))
        self._weights = np.append(weights, -weights[late])
        self._weightings = [self._weights, np.maximum(self._weights, 0)] if len(late) else [weights]
        self._event_weights = weights * outcome.event

    def at(self, parameters: np.ndarray) -> Evaluation:
        precision, columns, n_events = parameters[-1], self._columns, self._event_weights.sum()
        z = columns @ parameters

        def derivatives() -> tuple[np.ndarray, np.ndarray]:
            self._refuse_exact_fit(parameters)
            slopes, curvatures = self._law.derivatives(z, self._event)
            gradient = (self._weights * slopes) @ columns
            gradient[-1] += n_events / precision
            # Under delayed entry, the rows with negative weights can make the information
            # indefinite far from the maximum. If so, the information is computed without those
            # rows.
            for weights in self._weightings:
                information = columns.T @ (columns * (weights * curvatures)[:, None])
                information[-1, -1] += n_events / precision**2
                if weights is self._weightings[-1] or is_positive_definite(information):
                    break
            return gradient, information

        if precision <= 0:
            return Evaluation(-np.inf, derivatives)
        by_row = self._law.log_likelihood(z, self._event)
        return Evaluation(float(n_events * np.log(precision) + self._weights @ by_row), derivatives)

    def scores(self, parameters: np.ndarray) -> np.ndarray:
        """Each subject's weighted contribution to the gradient, for the sandwich covariance."""
        slopes, _ = self._law.derivatives(self._columns @ parameters, self._event)
        scores = np.zeros((len(self._event_weights), len(parameters)))
        np.add.at(scores, self._rows, self._columns * (self._weights * slopes)[:, None])
        scores[:, -1] += self._event_weights / parameters[-1]
        return scores

    def _refuse_exact_fit(self, parameters: np.ndarray) -> None:
        if parameters[-1] * _LEAST_SCALE > 1:
            raise FitError(
                f"The {self._law.name} model fits the events' times exactly, so its scale is 0: "
                f"there are {self._event.sum()} events for {len(parameters) - 1} coefficients, or "
                "their times are tied. Use fewer covariates, or ridge_cox."
            )


class FailureTimeModel(SurvivalCurveModel):
    """The base class of the accelerated failure time models.

    A subclass sets ``_law`` to its error distribution, and implements ``_area``, which computes the
    RMST from the linear predictor.
    """

    takes_competing = False
    takes_entry = takes_weights = takes_clusters = True
    _law: ErrorLaw

    def __init__(self, tau: Any) -> None:
        self.tau = tau

    @property
    def coefficients_(self) -> pd.DataFrame:
        check_is_fitted(self)
        estimate = self._design.to_units(self._coefficients)
        return self._design.table({"estimate": estimate, "se": self._se})

    def _check_outcome(self, outcome: Outcome) -> None:
        super()._check_outcome(outcome)
        fault = f"The {self._law.name} model needs positive times, but time is 0"
        refuse_rows((outcome.time == 0) & outcome.is_used, fault)

    def _fit(self, codes: np.ndarray, outcome: Outcome) -> None:
        self._design = LinearDesign.fit(self.encoding_, codes)
        matrix = np.column_stack([np.ones(len(codes)), self._design.matrix(codes)])
        likelihood = Likelihood(self._law, matrix, outcome)
        start = np.append(np.zeros(matrix.shape[1]), 1)
        maximum = maximise(likelihood.at, start, f"{self._law.name} model")
        ratios, precision = maximum.coefficients[:-1], maximum.coefficients[-1]
        self.scale_ = float(likelihood.spread / precision)
        self._coefficients = ratios * self.scale_
        self._coefficients[0] += likelihood.centre
        covariance = maximum.covariance
        if outcome.weights is not None or outcome.clusters is not None:
            scores = likelihood.scores(maximum.coefficients)
            covariance = sandwich(covariance, scores, outcome.clusters)
        # The delta method converts the covariance of the fitted parameters to that of the effects
        # on log time.
        jacobian = self._design.to_units(np.vstack([np.eye(len(ratios)), -ratios / precision]))
        self._se = self.scale_ * np.sqrt(np.sum((covariance @ jacobian) * jacobian, axis=0))
        warn_of_few_clusters(outcome.clusters)
        self._design.warn_of_overfitting(outcome)
        warn_of_infinite(self._design.names, maximum.unbounded(matrix)[1:])

    def _restricted_mean(self, codes: np.ndarray, tau: float) -> np.ndarray:
        location = self._coefficients[0] + self._design.predictor(codes, self._coefficients[1:])
        return np.minimum(self._area(location, tau), tau)

    def _area(self, location: np.ndarray, tau: float) -> np.ndarray:
        raise NotImplementedError
