"""The log-rank test, with strata and with Fleming and Harrington's weights."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from pydantic import Field

from pvrf_sim.comparisons.base import BatchTest, Comparison, Question, StrataNames
from pvrf_sim.comparisons.data import TrialData, summed_by_trial
from pvrf_sim.config.fields import NonNegative
from pvrf_sim.survival.batched import RiskSets

NO_COMPARISON = "No event came while both arms were at risk, so the test does not reject."
_NO_WEIGHT = (
    "No event with a weight above 0 came while both arms were at risk, so the test does not reject."
)


class LogRank(BatchTest):
    """Equal hazards in the arms, as R's ``survdiff`` tests it.

    An event has the weight S^rho (1 - S)^gamma, for the pooled curve S of its stratum just before
    it. A competing event only takes its subject out of the risk set, so the hazards are then the
    cause-specific ones.
    """

    is_contrast: ClassVar[bool] = False
    takes: ClassVar[tuple[str, ...]] = ("entry",)

    strata: StrataNames = ()
    """Categorical or 0/1 covariates. Each combination of them is a stratum."""
    rho: NonNegative = Field(default=0.0, le=20)
    """Above 0, early events weigh more."""
    gamma: NonNegative = Field(default=0.0, le=20)
    """Above 0, late events weigh more."""

    @property
    def title(self) -> str:
        weighted = f"FH({self.rho:g}, {self.gamma:g}) " if self.rho or self.gamma else ""
        return f"{'stratified ' if self.strata else ''}{weighted}log-rank"

    def compare(self, data: TrialData, question: Question) -> Comparison:
        scores, covariance = weighted_scores(data, self.strata, [(self.rho, self.gamma)])
        se, note = np.sqrt(covariance[:, 0, 0]), _NO_WEIGHT if self.gamma else NO_COMPARISON
        notes = dict.fromkeys(np.flatnonzero(se == 0).tolist(), (note,))
        return Comparison(scores[:, 0], se, notes=notes)


def weighted_scores(
    data: TrialData, strata: Sequence[str], powers: Sequence[tuple[float, float]]
) -> tuple[np.ndarray, np.ndarray]:
    """Arm B's observed minus expected events, by (trial, weight), and their covariance.

    ``powers`` has rho and gamma for each weight.
    """
    parts, k = data.strata(strata), len(powers)
    found = [_scores(some.data.risk_sets, powers) for some in parts]
    scores = summed_by_trial(parts, [score for score, _ in found], (len(data), k))
    return scores, summed_by_trial(parts, [matrix for _, matrix in found], (len(data), k, k))


def _scores(sets: RiskSets, powers: Sequence[tuple[float, float]]) -> tuple[np.ndarray, np.ndarray]:
    in_a, in_b = sets.arms
    at_risk = np.maximum(in_a.at_risk + in_b.at_risk, 1)
    events, share = in_a.events + in_b.events, in_b.at_risk / at_risk
    expected = events * share
    excess, variance = in_b.events - expected, expected * (1 - share)
    if not in_a.subjects.is_first.all():  # tied events are drawn without replacement
        variance *= (at_risk - events) / np.maximum(at_risk - 1, 1)
    if list(powers) == [(0, 0)]:
        return excess.sum(axis=1)[:, None], variance.sum(axis=1)[:, None, None]
    before = np.ones(at_risk.shape)
    np.cumprod(1 - events[:, :-1] / at_risk[:, :-1], axis=1, out=before[:, 1:])
    weights = np.stack([before**rho * (1 - before) ** gamma for rho, gamma in powers], axis=1)
    covariance = np.einsum("tin,tjn->tij", weights * variance[:, None], weights)
    return (weights * excess[:, None]).sum(axis=2), covariance
