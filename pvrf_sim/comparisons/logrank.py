"""The log-rank test: stratified, with Fleming and Harrington's weights, or modestly weighted."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from pvrf_sim.basics.errors import WarningKind
from pvrf_sim.comparisons.base import BatchTest, Comparison, Question, StrataNames, notes_where
from pvrf_sim.comparisons.data import TrialData, summed_by_trial
from pvrf_sim.config.fields import NonNegative
from pvrf_sim.survival.batched import RiskSets
from pvrf_sim.survival.outcome import followed_until

MAX_EXPONENT = 20

_NO_INFORMATION = WarningKind("no_information")
NO_COMPARISON = _NO_INFORMATION.warning(
    "No event came while both arms were at risk, so the test does not reject."
)
NO_WEIGHTED_EVENT = _NO_INFORMATION.warning(
    "No event with a weight above 0 came while both arms were at risk, so the test does not reject."
)


class EventWeight(NamedTuple):
    """The weight of an event in a log-rank test, as a function of the pooled survival curve S."""

    rho: float = 0.0
    gamma: float = 0.0
    modest: float | None = None

    def at(self, times: np.ndarray, survival: np.ndarray) -> np.ndarray:
        """The weight at each time. ``survival`` holds S just before each time, and at the end."""
        before = survival[:, :-1]
        if self.modest is None:
            return before**self.rho * (1 - before) ** self.gamma
        n_passed = followed_until(np.array(self.modest), times).sum(axis=1, keepdims=True)
        floor = np.maximum(before, np.take_along_axis(survival, n_passed, axis=1))
        return 1 / np.where(floor > 0, floor, 1)


class LogRank(BatchTest):
    """The test of equal hazards in the arms, as R's ``survdiff`` computes it.

    An event has the weight S^rho (1 - S)^gamma, for the pooled curve S of its stratum just before
    it. A competing event only takes its subject out of the risk set, so the hazards are then the
    cause-specific ones.
    """

    takes: ClassVar[tuple[str, ...]] = ("entry",)

    strata: StrataNames = ()
    """Categorical or 0/1 covariates. Each combination of them is a stratum."""
    rho: NonNegative = Field(default=0.0, le=MAX_EXPONENT)
    """Above 0, early events weigh more."""
    gamma: NonNegative = Field(default=0.0, le=MAX_EXPONENT)
    """Above 0, late events weigh more."""
    modest: NonNegative | None = None
    """A time t*, for Magirr and Burman's modestly weighted test, in which an event at time t has
    the weight 1 / max(S(t−), S(t*))."""

    @property
    def title(self) -> str:
        weighted = f"FH({self.rho:g}, {self.gamma:g}) " if self.rho or self.gamma else ""
        if self.modest is not None:
            weighted = f"modestly weighted (t* = {self.modest:g}) "
        return f"{'stratified ' if self.strata else ''}{weighted}log-rank"

    def compare(self, data: TrialData, question: Question) -> Comparison:
        weight = EventWeight(self.rho, self.gamma, self.modest)
        scores, covariance = weighted_scores(data, self.strata, [weight])
        variance, note = covariance[:, 0, 0], NO_WEIGHTED_EVENT if self.gamma else NO_COMPARISON
        return Comparison.of_score(scores[:, 0], variance, notes_where((variance == 0, note)))

    @model_validator(mode="after")
    def _check_one_weight(self) -> Self:
        if self.modest is not None and (self.rho or self.gamma):
            raise ValueError("modest: is a weight of its own. Give it, or 'rho' and 'gamma'.")
        return self


def weighted_scores(
    data: TrialData, strata: Sequence[str], weights: Sequence[EventWeight]
) -> tuple[np.ndarray, np.ndarray]:
    """Arm B's observed minus expected events, by (trial, weight), and their covariance matrices."""
    parts, k = data.strata(strata), len(weights)
    found = [_scores(some.data.risk_sets, weights) for some in parts]
    scores = summed_by_trial(parts, [score for score, _ in found], (len(data), k))
    return scores, summed_by_trial(parts, [matrix for _, matrix in found], (len(data), k, k))


def _scores(sets: RiskSets, weights: Sequence[EventWeight]) -> tuple[np.ndarray, np.ndarray]:
    in_a, in_b = sets.arms
    at_risk = np.maximum(in_a.at_risk + in_b.at_risk, 1)
    events, share = in_a.events + in_b.events, in_b.at_risk / at_risk
    expected = events * share
    excess, variance = in_b.events - expected, expected * (1 - share)
    # The hypergeometric variance differs from the binomial one only where events are tied.
    if not in_a.subjects.is_first.all():
        variance *= (at_risk - events) / np.maximum(at_risk - 1, 1)
    if list(weights) == [EventWeight()]:
        return excess.sum(axis=1)[:, None], variance.sum(axis=1)[:, None, None]
    survival = np.ones((len(events), events.shape[1] + 1))
    np.cumprod(1 - events / at_risk, axis=1, out=survival[:, 1:])
    values = np.stack([weight.at(sets.times, survival) for weight in weights], axis=1)
    covariance = np.einsum("tin,tjn->tij", values * variance[:, None], values)
    return (values * excess[:, None]).sum(axis=2), covariance
