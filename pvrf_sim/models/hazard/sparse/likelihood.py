"""The likelihood of a piecewise-exponential model, and its penalised maximum.

Each time interval has its own baseline hazard, which has a closed form given the coefficients and
is profiled out. So no array of size rows x intervals x terms is ever built.
"""

from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.models.hazard.sparse.time_scale import TimeScale
from pvrf_sim.models.newton import Evaluation, maximise
from pvrf_sim.survival.outcome import Outcome

# A linear predictor below this in absolute value cannot overflow when it is exponentiated.
_SAFE_PREDICTOR = 300


class SplitFollowUp(NamedTuple):
    """Each subject's exposure and events in the time intervals (a, b] that begin at ``starts``.

    The arrays are by (interval, subject), and are multiplied by the subjects' weights.
    """

    starts: np.ndarray
    exposure: np.ndarray
    # The subject's weight if the subject has an event in this interval or a later one, and
    # otherwise 0.
    event_from: np.ndarray
    n_events: np.ndarray

    @classmethod
    def split(cls, scale: TimeScale, outcome: Outcome, n_intervals: int) -> "SplitFollowUp":
        """Splits follow-up at quantiles of the event times, so that every interval has events."""
        time, event = outcome.time, outcome.event
        levels = np.arange(1, n_intervals) / n_intervals
        cuts = np.quantile(time[event], levels, method="inverted_cdf")
        cuts = np.unique(cuts[cuts < time[event].max()])
        cuts = cuts[scale.elapsed(cuts) > 0]
        bounds = np.append(0, scale.elapsed(cuts))
        widths = np.diff(bounds, append=np.inf)[:, None]
        exposure = np.clip(scale.exposure(time, event) - bounds[:, None], 0, widths)
        if outcome.entry is not None:
            missed = scale.elapsed(outcome.entry) * (outcome.entry > 0)
            exposure -= np.clip(missed - bounds[:, None], 0, widths)
        interval = np.searchsorted(cuts, time)
        event_from = event & (interval >= np.arange(len(bounds))[:, None])
        weights = outcome.relative_weights
        n_events = np.bincount(interval[event], weights[event])
        return cls(np.append(0, cuts), exposure * weights, event_from * weights, n_events)

    def divided(self, factor: float) -> "SplitFollowUp":
        """The same follow-up, with every subject's weight divided by ``factor``."""
        return SplitFollowUp(self.starts, *(part / factor for part in self[1:]))

    def rates(self) -> np.ndarray:
        """Each interval's hazard in the model without covariates."""
        return self.n_events / self.exposure.sum(axis=1)

    def residuals(self) -> np.ndarray:
        """Each subject's martingale residual in the model without covariates."""
        return self.event_from[0] - self.rates() @ self.exposure


class Columns(NamedTuple):
    """The design matrix, of shape (terms, subjects), and each term's first time interval."""

    values: np.ndarray
    starts: np.ndarray

    def acting(self, n_intervals: int) -> np.ndarray:
        return np.arange(n_intervals)[:, None] >= self.starts


class Fit(NamedTuple):
    """The model at given coefficients, with the expected events per interval and subject."""

    coefficients: np.ndarray
    log_baseline: np.ndarray
    expected: np.ndarray
    log_likelihood: float


class Moments(NamedTuple):
    """The score vector of a set of terms, and the sums needed for their information matrix."""

    columns: Columns
    score: np.ndarray
    weighted: np.ndarray
    by_interval: np.ndarray


def evaluate(
    follow_up: SplitFollowUp, columns: Columns, coefficients: np.ndarray, precision: np.ndarray
) -> Fit:
    """The fit at given coefficients, under normal priors of the given precisions."""
    # The linear predictor changes only in an interval where a term starts, so it is computed once
    # for each run of intervals between such changes.
    changes = np.unique([0, *columns.starts])
    stretch = np.searchsorted(changes, np.arange(len(follow_up.starts)), "right") - 1
    predictor = ((changes[:, None] >= columns.starts) * coefficients) @ columns.values
    if np.abs(predictor).max() < _SAFE_PREDICTOR:
        peaks, risks = np.zeros(len(stretch)), np.exp(predictor)[stretch]
    else:  # To avoid overflow, each interval's risks are divided by its largest one.
        exposed = np.where(follow_up.exposure > 0, predictor[stretch], -np.inf)
        peaks = exposed.max(axis=1)
        risks = np.exp(exposed - peaks[:, None])
    expected = follow_up.exposure * risks
    rates = follow_up.n_events / expected.sum(axis=1)
    expected *= rates[:, None]
    log_baseline = np.log(rates) - peaks
    at_events = np.einsum("ji,ji->j", columns.values, follow_up.event_from[columns.starts])
    penalty = precision @ coefficients**2 / 2
    log_likelihood = at_events @ coefficients + follow_up.n_events @ log_baseline - penalty
    return Fit(coefficients, log_baseline, expected, float(log_likelihood))


def moments(follow_up: SplitFollowUp, columns: Columns, fit: Fit) -> Moments:
    changes, which = np.unique(columns.starts, return_inverse=True)
    expected_from = (np.arange(len(follow_up.starts)) >= changes[:, None]) @ fit.expected
    weighted = columns.values * expected_from[which]
    observed = np.einsum("ji,ji->j", columns.values, follow_up.event_from[columns.starts])
    by_interval = (fit.expected @ columns.values.T) * columns.acting(len(follow_up.starts))
    scaled = by_interval / np.sqrt(follow_up.n_events)[:, None]
    return Moments(columns, observed - by_interval.sum(axis=0), weighted, scaled)


def information(first: Moments, second: Moments) -> np.ndarray:
    """The cross-information of two sets of terms, with the baseline hazards profiled out."""
    # A pair of terms contributes only from the interval in which the later of them starts.
    one_way = first.weighted @ second.columns.values.T
    other_way = one_way.T if first is second else first.columns.values @ second.weighted.T
    first_is_later = first.columns.starts[:, None] >= second.columns.starts
    return np.where(first_is_later, one_way, other_way) - first.by_interval.T @ second.by_interval


def own_information(terms: Moments) -> np.ndarray:
    """The diagonal of ``information(terms, terms)``."""
    squares = np.einsum("ji,ji->j", terms.weighted, terms.columns.values)
    return squares - np.sum(terms.by_interval**2, axis=0)


class PenalisedFit(NamedTuple):
    fit: Fit
    moments: Moments
    covariance: np.ndarray


def fit_terms(
    follow_up: SplitFollowUp,
    columns: Columns,
    start: np.ndarray,
    precision: np.ndarray,
    tolerance: float = 1e-12,
) -> PenalisedFit:
    """Maximises the penalised log-likelihood, until a step would gain less than ``tolerance``.

    The priors make the objective strictly concave, so a maximum exists even under separation.
    """
    latest: list[Any] = []

    def objective(coefficients: np.ndarray) -> Evaluation:
        fit = evaluate(follow_up, columns, coefficients, precision)

        def derivatives() -> tuple[np.ndarray, np.ndarray]:
            latest[:] = fit, (terms := moments(follow_up, columns, fit))
            gradient = terms.score - precision * coefficients
            return gradient, information(terms, terms) + np.diag(precision)

        return Evaluation(fit.log_likelihood, derivatives)

    if not len(start):
        # Without any term the maximiser returns at once, and would leave ``latest`` empty.
        objective(start).derivatives()
    covariance = maximise(objective, start, "sparse hazard model", tolerance).covariance
    # The maximiser last computed derivatives at the maximum, so ``latest`` holds the final fit.
    return PenalisedFit(latest[0], latest[1], covariance)
