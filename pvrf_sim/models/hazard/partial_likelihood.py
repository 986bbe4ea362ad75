"""Cox's partial likelihood and its maximum, with Efron's ties, strata, entry and weights."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pvrf_sim.basics.influence import sandwich
from pvrf_sim.models.hazard.curves import Baseline
from pvrf_sim.models.hazard.risk_sets import sum_risk_sets, sum_times_at_risk
from pvrf_sim.models.linear_design import independent_columns
from pvrf_sim.models.newton import Evaluation, maximise


class Stratum:
    """The Cox partial likelihood of one stratum.

    Only rows that are at risk at some event time are kept, sorted by time. A row is at risk on
    (entry, time], and from the start if its entry is 0. As in R, tied events each count with the
    mean of their weights.
    """

    def __init__(
        self,
        matrix: np.ndarray,
        time: np.ndarray,
        event: np.ndarray,
        entry: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        clusters: np.ndarray | None = None,
    ) -> None:
        order = np.lexsort((~event, time))
        if weights is not None:
            order = order[weights[order] > 0]
        if entry is not None:
            entry = np.where(entry == 0, -np.inf, entry)
            event_times = time[order[(event & (entry < time))[order]]]
            first, end = (np.searchsorted(event_times, at[order], "right") for at in (entry, time))
            order = order[first < end]
        rows = order[np.argmax(event[order]) :]
        self.matrix, self._event, time = np.ascontiguousarray(matrix[rows]), event[rows], time[rows]
        # numpy works on a narrow matrix several times as fast when it is stored by column.
        self.columns = np.ascontiguousarray(self.matrix.T)
        self.weights, self.clusters = (
            None if part is None else part[rows] for part in (weights, clusters)
        )
        event_times = time[self._event]
        padded = np.concatenate([[-np.inf], event_times, [np.inf]])
        edges = (padded[1:] > padded[:-1]).nonzero()[0]
        self._tie_starts, self._deaths = edges[:-1], edges[1:] - edges[:-1]
        self._times = event_times[self._tie_starts]
        first = 0 * rows if entry is None else self._times.searchsorted(entry[rows], "right")
        bounds = np.concatenate([time.searchsorted(self._times), [len(time)]])
        self._layout = first, bounds, self._deaths
        self._observed = self._event * (1.0 if self.weights is None else self.weights)
        self._observed_sums = self._observed @ self.matrix
        self._log_weights = 0.0 if self.weights is None else np.log(self.weights)
        by_time = np.add.reduceat(self._observed[self._event], self._tie_starts)
        self._event_weights = (by_time / self._deaths).repeat(self._deaths)
        # The input of ``sum_risk_sets``: each row's log relative risk (filled in later), a 1, and
        # the row's covariate values.
        self._summands = np.ones((len(rows), 2 + matrix.shape[1]))
        self._summands[:, 2:] = self.matrix

    def at(self, coefficients: np.ndarray) -> Evaluation:
        """The log partial likelihood at these coefficients, with its derivatives."""
        log_risks, log_totals, means = self._risk_sets(coefficients)

        def derivatives() -> tuple[np.ndarray, np.ndarray]:
            expected = self._expected(log_risks, log_totals, means[:, :0])[:, 0]
            spread, centres = self.columns * np.sqrt(expected), means
            if self.weights is not None:
                centres = means * np.sqrt(self._event_weights)[:, None]
            gradient = (self._observed - expected) @ self.matrix
            return gradient, spread @ spread.T - centres.T @ centres

        value = self._observed_sums @ coefficients - self._event_weights @ log_totals
        return Evaluation(float(value), derivatives)

    def baseline(self, coefficients: np.ndarray) -> Baseline:
        steps = np.log(self._event_weights) - self._risk_sets(coefficients)[1]
        return Baseline(self._times, np.logaddexp.reduceat(steps, self._tie_starts))

    def scores(self, coefficients: np.ndarray) -> np.ndarray:
        """Each row's contribution to the score: its score residual times its weight."""
        log_risks, log_totals, means = self._risk_sets(coefficients)
        expected = self._expected(log_risks, log_totals, means)
        scores = expected[:, 1:] - expected[:, :1] * self.matrix
        centres = np.add.reduceat(means, self._tie_starts) / self._deaths[:, None]
        residuals = self.matrix[self._event] - centres.repeat(self._deaths, axis=0)
        scores[self._event] += self._observed[self._event, None] * residuals
        return scores

    def _risk_sets(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's log relative risk, and each risk set's log total risk and covariate means."""
        self._summands[:, 0] = log_risks = self.matrix @ coefficients + self._log_weights
        n_events = len(self._event_weights)
        log_totals, means = np.empty(n_events), np.empty((n_events, len(coefficients)))
        sum_risk_sets(self._summands, *self._layout, log_totals, means)
        return log_risks, log_totals, means

    def _expected(
        self, log_risks: np.ndarray, log_totals: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """Each row's expected number of events, followed by its risk-weighted sums of ``values``.

        ``values`` has a row for each event. Each event's values are weighted by the row's expected
        share of that event.
        """
        steps = np.empty((len(values), 2 + values.shape[1]))
        steps[:, 0], steps[:, 1] = -log_totals, self._event_weights
        steps[:, 2:] = self._event_weights[:, None] * values
        expected = np.empty((len(log_risks), 1 + values.shape[1]))
        sum_times_at_risk(steps, log_risks, *self._layout, expected)
        return expected


class CoxFit(NamedTuple):
    """A fitted Cox model.

    A term that is constant or collinear within the risk sets is not ``usable``, and its coefficient
    is 0. ``unbounded`` marks those terms, and any whose coefficient may be infinite.
    """

    coefficients: np.ndarray
    usable: np.ndarray
    covariance: np.ndarray
    """The covariance of the usable terms' coefficients; robust with weights or clusters."""
    unbounded: np.ndarray
    baselines: tuple[Baseline, ...]
    """The baseline hazard of each stratum."""
    likelihood_ratio: float
    """Twice the gain in log-likelihood over the model without terms."""

    @property
    def df(self) -> int:
        return len(self.covariance)

    @property
    def se(self) -> np.ndarray:
        se = np.full(len(self.usable), np.inf)
        se[self.usable] = np.sqrt(np.diag(self.covariance))
        return se


def fit_cox(
    matrix: np.ndarray,
    time: np.ndarray,
    event: np.ndarray,
    entry: np.ndarray | None = None,
    weights: np.ndarray | None = None,
    clusters: np.ndarray | None = None,
) -> CoxFit:
    return fit_strata([Stratum(matrix, time, event, entry, weights, clusters)])


def fit_strata(strata: Sequence[Stratum]) -> CoxFit:
    """Fits a stratified Cox model to standardised terms. Each stratum must have an event."""
    centred = [each.columns - each.columns.mean(axis=1, keepdims=True) for each in strata]
    at_risk = np.concatenate(centred, axis=1).T
    usable = independent_columns(at_risk)

    def with_zeros(values: np.ndarray) -> np.ndarray:
        full = np.zeros(len(usable), dtype=values.dtype)
        full[usable] = values
        return full

    def objective(coefficients: np.ndarray) -> Evaluation:
        points = [stratum.at(with_zeros(coefficients)) for stratum in strata]

        def derivatives() -> tuple[np.ndarray, np.ndarray]:
            gradients, informations = zip(*(point.derivatives() for point in points), strict=True)
            return np.sum(gradients, 0)[usable], np.sum(informations, 0)[np.ix_(usable, usable)]

        return Evaluation(sum(point.value for point in points), derivatives)

    is_simple = len(strata) == 1 and usable.all()
    start = np.zeros(usable.sum())
    maximum = maximise(strata[0].at if is_simple else objective, start, "Cox model")
    coefficients, covariance = with_zeros(maximum.coefficients), maximum.covariance
    if any(each.weights is not None or each.clusters is not None for each in strata):
        scores = np.vstack([each.scores(coefficients)[:, usable] for each in strata])
        clusters = [each.clusters for each in strata if each.clusters is not None]
        covariance = sandwich(covariance, scores, np.concatenate(clusters) if clusters else None)
    return CoxFit(
        coefficients,
        usable,
        covariance,
        unbounded=with_zeros(maximum.unbounded(at_risk[:, usable])) | ~usable,
        baselines=tuple(stratum.baseline(coefficients) for stratum in strata),
        likelihood_ratio=max(2 * maximum.gain, 0.0),
    )
