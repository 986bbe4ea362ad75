"""MaxCombo: the largest of several weighted log-rank statistics, against their joint normal law."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, field_validator
from scipy.special import ndtri

from pvrf_sim.comparisons.base import BatchTest, Comparison, Question, StrataNames, notes_where
from pvrf_sim.comparisons.data import TrialData
from pvrf_sim.comparisons.logrank import (
    MAX_EXPONENT,
    NO_COMPARISON,
    NO_WEIGHTED_EVENT,
    EventWeight,
    weighted_scores,
)
from pvrf_sim.comparisons.normal_maximum import tail_by_cones, tail_by_plackett
from pvrf_sim.config.fields import NonNegative, refuse_repeats

Exponent = Annotated[NonNegative, Field(le=MAX_EXPONENT)]

DEFAULT_WEIGHTS = ((0.0, 0.0), (0.0, 1.0), (1.0, 0.0), (1.0, 1.0))

_SMALLEST_P = 1e-300


class MaxCombo(BatchTest):
    """The largest of several log-rank statistics with Fleming and Harrington's weights."""

    takes: ClassVar[tuple[str, ...]] = ("entry",)
    # The maximum statistic lacks independent increments, which group-sequential boundaries assume.
    takes_looks: ClassVar[bool] = False

    strata: StrataNames = ()
    """Categorical or 0/1 covariates. Each combination of them is a stratum."""
    weights: tuple[tuple[Exponent, Exponent], ...] = Field(
        default=DEFAULT_WEIGHTS, min_length=2, max_length=4
    )
    """Two to four pairs of rho and gamma, which mean what they do for ``logrank``."""

    @property
    def title(self) -> str:
        chosen = ", ".join(f"FH({rho:g}, {gamma:g})" for rho, gamma in self.weights)
        of = "" if self.weights == DEFAULT_WEIGHTS else f" of {chosen}"
        return f"{'stratified ' if self.strata else ''}MaxCombo{of}"

    def compare(self, data: TrialData, question: Question) -> Comparison:
        """Runs MaxCombo. The result's ``estimate`` is the z score with the same p-value."""
        weights = [EventWeight(*pair) for pair in self.weights]
        z, correlation, has_events = _standardised(*weighted_scores(data, self.strata, weights))
        alternative = question.hypothesis.alternative
        side, two_sided = -1 if alternative == "b_longer" else 1, alternative == "two_sided"
        largest = (np.abs(z) if two_sided else side * z).max(axis=1)
        # The four default statistics have rank 3, since FH(0, 0) = FH(0, 1) + FH(1, 0). The
        # algorithm for that case is faster for a two-sided test, and reproduces stored results
        # exactly.
        tail = tail_by_cones if set(self.weights) == set(DEFAULT_WEIGHTS) else tail_by_plackett
        p = np.clip(tail(correlation, largest, two_sided), _SMALLEST_P, 1 - 1e-16)
        note = NO_WEIGHTED_EVENT if all(each.gamma for each in weights) else NO_COMPARISON
        score = -side * ndtri(p / 2 if two_sided else p)
        return Comparison.of_score(score, 1.0 * has_events, notes_where((~has_events, note)))

    @field_validator("weights")
    @classmethod
    def _check_distinct(
        cls, weights: tuple[tuple[float, float], ...]
    ) -> tuple[tuple[float, float], ...]:
        refuse_repeats((f"[{rho:g}, {gamma:g}]" for rho, gamma in weights), "weights")
        return weights


def _standardised(
    scores: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The z statistics, their correlation matrices, and which trials have any information."""
    variances = np.diagonal(covariance, axis1=1, axis2=2)
    has_events, trials = variances.max(axis=1) > 0, np.arange(len(scores))[:, None]
    # A weight that is 0 at every event gives no statistic. A copy of another statistic takes its
    # place, which leaves the maximum as it is.
    used = np.where(variances > 0, np.arange(scores.shape[1]), (variances > 0).argmax(1)[:, None])
    sd = np.sqrt(np.where(has_events[:, None], variances[trials, used], 1))
    covariance = covariance[trials[:, :, None], used[:, :, None], used[:, None, :]]
    correlation = covariance / sd[:, :, None] / sd[:, None, :]
    correlation[~has_events] = 1
    return scores[trials, used] / sd, correlation, has_events
