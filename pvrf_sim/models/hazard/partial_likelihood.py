"""Cox's partial likelihood with Efron's ties and strata, and its maximum."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pvrf_sim.models.hazard.curves import Baseline
from pvrf_sim.models.hazard.risk_sets import sum_risk_sets
from pvrf_sim.models.linear_design import independent_columns
from pvrf_sim.models.newton import Point, maximise


class Stratum:
    """The rows that are at risk at some event, in order of time, and their likelihood."""

    def __init__(self, matrix: np.ndarray, time: np.ndarray, event: np.ndarray) -> None:
        order = np.lexsort((~event, time))
        self.rows = order[np.argmax(event[order]) :]
        self.matrix, self.event = np.ascontiguousarray(matrix[self.rows]), event[self.rows]
        time = time[self.rows]
        self.times, self._deaths = np.unique(time[self.event], return_counts=True)
        self._bounds = np.append(np.searchsorted(time, self.times), len(time))
        self._first_death = np.cumsum(self._deaths) - self._deaths
        gone = np.arange(self._deaths.sum()) - np.repeat(self._first_death, self._deaths)
        self._staying = 1 - gone / np.repeat(self._deaths, self._deaths)

    def at(self, coefficients: np.ndarray) -> Point:
        predictor = self.matrix @ coefficients
        log_totals, means = self._risk_sets(predictor)

        def derivatives() -> tuple[np.ndarray, np.ndarray]:
            expected = self._expected(predictor, log_totals)
            weighted = self.matrix * np.sqrt(expected)[:, None]
            return (self.event - expected) @ self.matrix, weighted.T @ weighted - means.T @ means

        return Point(float(np.sum(predictor[self.event] - log_totals)), derivatives)

    def baseline(self, coefficients: np.ndarray) -> Baseline:
        log_totals, _ = self._risk_sets(self.matrix @ coefficients)
        return Baseline(self.times, self._log_steps(log_totals))

    def _risk_sets(self, predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_totals = np.empty(len(self._staying))
        means = np.empty((len(log_totals), self.matrix.shape[1]))
        sum_risk_sets(self.matrix, predictor, self._bounds, self._deaths, log_totals, means)
        return log_totals, means

    def _log_steps(self, log_totals: np.ndarray, shares: np.ndarray | float = 1.0) -> np.ndarray:
        """The log of each event time's sum of ``shares`` over the risk that its events meet."""
        whole = log_totals[self._first_death]
        relative = shares * np.exp(np.repeat(whole, self._deaths) - log_totals)
        return np.log(np.add.reduceat(relative, self._first_death)) - whole

    def _expected(self, predictor: np.ndarray, log_totals: np.ndarray) -> np.ndarray:
        """Each row's expected number of events. One of several tied events meets part of a step."""
        log_hazard = np.logaddexp.accumulate(self._log_steps(log_totals))
        before = np.concatenate([[-np.inf], log_hazard[:-1]])
        of_events = np.logaddexp(before, self._log_steps(log_totals, self._staying))
        exposure = np.repeat(log_hazard, np.diff(self._bounds))
        exposure[self.event] = np.repeat(of_events, self._deaths)
        return np.exp(predictor + exposure)


class CoxFit(NamedTuple):
    """A term that no risk set varies in has a coefficient of 0, and is ``unbounded``."""

    coefficients: np.ndarray
    se: np.ndarray
    unbounded: np.ndarray
    baselines: tuple[Baseline, ...]
    """One for each stratum."""
    likelihood_ratio: float
    """Twice the gain in log-likelihood over the model without terms."""
    df: int


def fit_cox(matrix: np.ndarray, time: np.ndarray, event: np.ndarray) -> CoxFit:
    return fit_strata([Stratum(matrix, time, event)])


def fit_strata(strata: Sequence[Stratum]) -> CoxFit:
    """The columns are standardised, and every stratum has an event."""
    at_risk = np.vstack([each.matrix - each.matrix.mean(axis=0) for each in strata])
    usable = independent_columns(at_risk)

    def with_zeros(values: np.ndarray) -> np.ndarray:
        full = np.zeros(len(usable), dtype=values.dtype)
        full[usable] = values
        return full

    def objective(coefficients: np.ndarray) -> Point:
        points = [stratum.at(with_zeros(coefficients)) for stratum in strata]

        def derivatives() -> tuple[np.ndarray, np.ndarray]:
            gradients, informations = zip(*(point.derivatives() for point in points), strict=True)
            return np.sum(gradients, 0)[usable], np.sum(informations, 0)[np.ix_(usable, usable)]

        return Point(sum(point.value for point in points), derivatives)

    start = np.zeros(usable.sum())
    maximum = maximise(objective, start, "Cox model")
    coefficients = with_zeros(maximum.coefficients)
    return CoxFit(
        coefficients,
        se=np.where(usable, with_zeros(np.sqrt(np.diag(maximum.covariance))), np.inf),
        unbounded=with_zeros(maximum.unbounded(at_risk[:, usable])) | ~usable,
        baselines=tuple(stratum.baseline(coefficients) for stratum in strata),
        likelihood_ratio=max(2 * (maximum.value - objective(start).value), 0.0),
        df=len(start),
    )
