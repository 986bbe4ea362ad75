"""Cox's partial likelihood in one stratum, with Efron's ties, delayed entry and weights."""

from functools import cached_property
from typing import Any

import numpy as np

from pvrf_sim.models.hazard.curves import Baseline
from pvrf_sim.models.hazard.risk_sets import expect_events, sum_risk_sets
from pvrf_sim.models.hazard.spans import Pooled, Spans, marks, pool
from pvrf_sim.models.newton import Point


class Stratum:
    """The rows that are at risk at some event, in order of time, and their likelihood.

    A row is at risk on (entry, time], and from the start if its entry is 0. As in R, tied events
    each count with the mean of their weights.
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
        self.rows = rows = order[np.argmax(event[order]) :]
        self.matrix, self.event, time = np.ascontiguousarray(matrix[rows]), event[rows], time[rows]
        # numpy works on a narrow matrix several times as fast in this order.
        self.columns = np.ascontiguousarray(self.matrix.T)
        self._entry, self.weights, self.clusters = (
            None if part is None else part[rows] for part in (entry, weights, clusters)
        )
        event_times = time[self.event]
        padded = np.concatenate([[-np.inf], event_times, [np.inf]])
        edges = (padded[1:] > padded[:-1]).nonzero()[0]
        self._first_death, self._deaths = edges[:-1], edges[1:] - edges[:-1]
        self.times = event_times[self._first_death]
        self._bounds = np.concatenate([time.searchsorted(self.times), [len(time)]])
        self._observed = self.event * (1.0 if self.weights is None else self.weights)
        self._observed_sums = self._observed @ self.matrix
        self._log_weights = 0.0 if self.weights is None else np.log(self.weights)
        by_time = np.add.reduceat(self._observed[self.event], self._first_death)
        self._event_weights = (by_time / self._deaths).repeat(self._deaths)

    def at(self, coefficients: np.ndarray) -> Point:
        log_risks = self.matrix @ coefficients + self._log_weights
        met = self._risk_sets(log_risks)

        def derivatives() -> tuple[np.ndarray, np.ndarray]:
            expected = self._expected(log_risks, met)
            spread = self.columns * np.sqrt(expected)
            centres = met.means
            if self.weights is not None:
                centres = centres * np.sqrt(self._event_weights)[:, None]
            gradient = (self._observed - expected) @ self.matrix
            return gradient, spread @ spread.T - centres.T @ centres

        value = self._observed_sums @ coefficients - self._event_weights @ met.log_weights
        return Point(float(value), derivatives)

    def baseline(self, coefficients: np.ndarray) -> Baseline:
        log_totals = self._risk_sets(self.matrix @ coefficients + self._log_weights).log_weights
        steps = np.log(self._event_weights) - log_totals
        return Baseline(self.times, np.logaddexp.reduceat(steps, self._first_death))

    def scores(self, coefficients: np.ndarray) -> np.ndarray:
        """Each row's part of the gradient: its score residual, times its weight."""
        log_risks = self.matrix @ coefficients + self._log_weights
        met = self._risk_sets(log_risks)
        exposure = self._exposure(met)
        scores = np.exp(log_risks + exposure.log_weights)[:, None] * (exposure.means - self.matrix)
        centres = np.add.reduceat(met.means, self._first_death) / self._deaths[:, None]
        own = self.matrix[self.event] - centres[self._time_of_event]
        scores[self.event] += self._observed[self.event, None] * own
        return scores

    def _risk_sets(self, log_risks: np.ndarray) -> Pooled:
        """For each event, the risk that it meets."""
        if self._entry is None:
            n_events = len(self._event_weights)
            met = Pooled(np.empty(n_events), np.empty((n_events, self.matrix.shape[1])))
            sum_risk_sets(self.matrix, log_risks, self._bounds, self._deaths, *met)
            return met
        rows = Pooled(log_risks, self.matrix)
        tied = pool(self._ties, rows.rows(self.event)).rows(self._time_of_event)
        return self._spans.by_time(rows).rows(self._time_of_event).plus(tied.times(self._staying))

    def _expected(self, log_risks: np.ndarray, met: Pooled) -> np.ndarray:
        if self._entry is not None:
            without_columns = met._replace(means=met.means[:, :0])
            return np.exp(log_risks + self._exposure(without_columns).log_weights)
        expected = np.empty(len(log_risks))
        expect_events(
            log_risks, self._bounds, self._deaths, self._event_weights, met.log_weights, expected
        )
        return expected

    def _exposure(self, met: Pooled) -> Pooled:
        """Each row's cumulative baseline hazard, and the mean under it of the risk sets' means."""
        steps = Pooled(-met.log_weights, met.means).times(self._event_weights)
        exposure = self._spans.by_row(pool(self._ties, steps))
        own = pool(self._ties, steps.times(self._staying)).rows(self._time_of_event)
        of_events = exposure.rows(self.event).plus(own)
        exposure.log_weights[self.event], exposure.means[self.event] = of_events
        return exposure

    @cached_property
    def _spans(self) -> Spans:
        """They stop short of a row's own event."""
        end = np.repeat(np.arange(len(self.times)) + 1, np.diff(self._bounds)) - self.event
        if self._entry is None:
            return Spans(np.zeros_like(end), end, len(self.times))
        return Spans(np.searchsorted(self.times, self._entry, "right"), end, len(self.times))

    @cached_property
    def _time_of_event(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.times)), self._deaths)

    @cached_property
    def _ties(self) -> Any:
        n_events = len(self._time_of_event)
        return marks(self._time_of_event, np.arange(n_events), (len(self.times), n_events))

    @cached_property
    def _staying(self) -> np.ndarray:
        """For each event, the share of its tie that has not left yet."""
        gone = np.arange(len(self._time_of_event)) - self._first_death[self._time_of_event]
        return 1 - gone / self._deaths[self._time_of_event]
