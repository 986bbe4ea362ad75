"""The studentised permutation test and interval for the difference in RMST.

The method is that of Ditzhaus, Yu and Xu (2023): the Wald statistic is referred to its distribution
over random reassignments of the arms, in place of the normal distribution.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from pvrf_sim.comparisons.base import Comparison, KnownDesign, Question
from pvrf_sim.comparisons.data import TrialData
from pvrf_sim.comparisons.kaplan_meier import KaplanMeier, stratum_shares
from pvrf_sim.effects.intervals import excess
from pvrf_sim.survival.estimands import RMST_DIFFERENCE, Estimand

# A resampled statistic that falls short of the observed one by only this much counts as equal.
_ROUNDING_ERROR = 1e-9


class PermutationTest(KaplanMeier):
    """Kaplan-Meier's difference in RMST, with the arms permuted within each stratum."""

    takes: ClassVar[tuple[str, ...]] = ()
    planning_replications: ClassVar[int] = 4000

    n_resamples: int = Field(default=999, ge=39)
    """The number of random permutations."""

    @classmethod
    def estimates(cls, estimand: Estimand | None) -> bool:
        return estimand is RMST_DIFFERENCE

    @classmethod
    def serves(
        cls, interval: str | None, options: Mapping[str, Any], design: KnownDesign | None
    ) -> bool:
        return interval == "permutation"

    def compare(self, data: TrialData, question: Question) -> Comparison:
        wald, hypothesis = super().compare(data, question), question.hypothesis
        strata, seeds = self._strata_by_trial(data, question.tau), question.seeds()
        p, quantile = np.full((2, len(data)), np.nan)
        # The interval leaves out exactly the values for which the two-sided p is below 0.05.
        rank = self.n_resamples + 1 - math.ceil((self.n_resamples + 1) / 20)
        for trial in np.flatnonzero(np.isfinite(wald.estimate) & (wald.se > 0)).tolist():
            resampled = self._statistics(strata[trial], seeds[trial])
            observed = (wald.estimate[trial] - hypothesis.null_value) / wald.se[trial]
            least = excess(observed, hypothesis.alternative) - _ROUNDING_ERROR
            n_as_extreme = np.count_nonzero(excess(resampled, hypothesis.alternative) >= least)
            p[trial] = (1 + n_as_extreme) / (1 + self.n_resamples)
            quantile[trial] = np.partition(np.abs(resampled), rank)[rank]
        half_width = quantile * wald.se
        return wald._replace(
            lower=wald.estimate - half_width, upper=wald.estimate + half_width, p_value=p
        )

    def _strata_by_trial(self, data: TrialData, tau: float) -> dict[int, list[tuple[Any, ...]]]:
        """For each trial, its strata as the first arguments of ``add_permuted_differences``."""
        parts, by_trial = data.strata(self.strata), defaultdict(list)
        for some, shares in zip(parts, stratum_shares(parts, len(data)), strict=True):
            times, (in_a, in_b) = some.data.risk_sets
            subjects, time_left = in_a.subjects, np.maximum(tau - times, 0)
            ended = subjects.event | (False if subjects.competing is None else subjects.competing)
            tie, sizes_b = np.cumsum(subjects.is_first, axis=1), in_b.member.sum(axis=1)
            for row in np.flatnonzero(shares).tolist():
                present = in_a.member[row] | in_b.member[row]
                columns = (each[row, present] for each in (tie, time_left, subjects.event, ended))
                by_trial[some.trial[row]].append((*columns, sizes_b[row], shares[row]))
        return by_trial

    def _statistics(self, strata: list[tuple[Any, ...]], seed: int) -> np.ndarray:
        """One trial's studentised difference under each permutation."""
        # This import is deferred, since loading numba takes longer than many studies do.
        from pvrf_sim.comparisons.permutation_kernel import add_permuted_differences

        rng, (difference, variance) = np.random.default_rng(seed), np.zeros((2, self.n_resamples))
        for stratum in strata:
            add_permuted_differences(*stratum, rng, difference, variance)
        # A nonzero difference with a variance of 0 gives an infinite statistic, as intended.
        with np.errstate(divide="ignore"):
            return difference / np.sqrt(np.where(difference == 0, 1, variance))
