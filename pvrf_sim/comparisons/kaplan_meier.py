"""The difference between the arms' Kaplan-Meier RMSTs, whole or by stratum."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from pvrf_sim.basics.errors import FollowUpError
from pvrf_sim.comparisons.base import BatchTest, Comparison, KnownDesign, Question, StrataNames
from pvrf_sim.comparisons.data import NOBODY, Strata, TrialData, summed_by_trial
from pvrf_sim.survival.horizon import FEW_SUBJECTS, checked_horizons
from pvrf_sim.survival.kaplan_meier import difference_error

_HELD_LEVEL = "Follow-up ends before tau in an arm of a stratum, whose curve is held level."
_ONE_ARM = "A stratum has nobody in one arm, and is left out."
_NO_STRATUM = "No stratum has subjects in both arms."


class KaplanMeier(BatchTest):
    """The difference in RMST. Strata are weighted by their shares of the subjects."""

    takes: ClassVar[tuple[str, ...]] = ("entry", "weights", "clusters")

    strata: StrataNames = ()
    """Categorical or 0/1 covariates. Each combination of them is a stratum."""

    @classmethod
    def serves(
        cls, interval: str | None, options: Mapping[str, Any], design: KnownDesign | None
    ) -> bool:
        return interval in (None, "kaplan_meier")

    def compare(self, data: TrialData, question: Question) -> Comparison:
        tau, parts = question.tau, data.strata(self.strata)
        is_known = data.curves[0].is_known(tau) & data.curves[1].is_known(tau)
        notes = {at: _follow_up_notes(data, at, tau) for at in _doubtful(data, tau, is_known)}
        shares = _shares(parts, len(data))
        weighted = [_weighted(some, share, tau) for some, share in zip(parts, shares, strict=True)]
        in_a, in_b, variance, share, n_held, n_left_out = summed_by_trial(
            parts, weighted, (len(data), 6)
        ).T
        for note, marks in (
            (_HELD_LEVEL, n_held),
            (_ONE_ARM, n_left_out),
            (_NO_STRATUM, share == 0),
        ):
            for at in np.flatnonzero(is_known & (marks > 0)).tolist():
                notes.setdefault(at, []).append(note)
        se, df = np.sqrt(variance), np.full(len(data), np.inf)
        if "clusters" in data.sampling:
            se, df = _by_cluster(data, parts, shares, tau)
        means = np.where(is_known & (share > 0), [in_a, in_b], np.nan)
        return Comparison(means[0] - means[1], se, df, notes, lambda *_: list(means[:, :, None]))


def _shares(parts: Sequence[Strata], n_trials: int) -> list[np.ndarray]:
    """Each stratum's share of its trial. One that lacks an arm has none."""
    sizes = []
    for some in parts:
        in_a, in_b = (counts.size for counts in some.data.risk_sets.arms)
        weights = some.data.sampling.get("weights")
        size = in_a + in_b if weights is None else weights.sum(axis=1)
        sizes.append(size * ((in_a > 0) & (in_b > 0)))
    totals = summed_by_trial(parts, sizes, (n_trials,))
    totals[totals == 0] = 1
    return [size / totals[some.trial] for some, size in zip(parts, sizes, strict=True)]


def _weighted(some: Strata, share: np.ndarray, tau: float) -> np.ndarray:
    """For each stratum, what it adds to its trial's means, variance and counts."""
    curves, counts = some.data.curves, share > 0
    (in_a, variance_a), (in_b, variance_b) = (
        each.restricted_mean(tau, hold_level=True) for each in curves
    )
    sums = np.where(counts, [in_a, in_b, share * (variance_a + variance_b)], 0) * share
    is_held = np.zeros(len(share), dtype=bool)
    if some.places is not None:
        is_held = counts & ~(curves[0].is_known(tau) & curves[1].is_known(tau))
    return np.column_stack([*sums, share, is_held, ~counts])


def _by_cluster(
    data: TrialData, parts: Sequence[Strata], shares: Sequence[np.ndarray], tau: float
) -> tuple[np.ndarray, np.ndarray]:
    """The standard error and degrees of freedom, where a cluster may span arms and strata."""
    influence = np.zeros(data.time.size)
    for some, share in zip(parts, shares, strict=True):
        in_a, in_b = (curves.influence(tau) for curves in some.data.curves)
        places = np.arange(data.time.size) if some.places is None else some.places.ravel()
        np.add.at(influence, places, ((in_a - in_b) * share[:, None]).ravel())
    se, df = np.full((2, len(data)), np.nan)
    for trial, values in enumerate(influence.reshape(data.time.shape)):
        rows = data.arm[trial] != NOBODY
        outcome, arm = data.outcome(trial, rows), data.arm[trial, rows]
        se[trial], df[trial] = difference_error(values[rows], outcome, arm == 0, arm == 1)
    return se, df


def _doubtful(data: TrialData, tau: float, is_known: np.ndarray) -> list[int]:
    """The trials of which the check of the horizon might have something to say."""
    if data.sampling:
        return list(range(len(data)))
    followed = np.array([curves.followed(tau) for curves in data.curves])
    sizes = np.array([counts.size for counts in data.risk_sets.arms])
    followed, sizes = (np.vstack([each, each.sum(axis=0)]) for each in (followed, sizes))
    has_few = (followed < np.minimum(FEW_SUBJECTS, sizes // 10)).any(axis=0)
    return np.flatnonzero(has_few | ~is_known).tolist()


def _follow_up_notes(data: TrialData, at: int, tau: float) -> list[str]:
    """Why this trial does not reach tau, or else its warnings."""
    arm = data.arm[at]
    if absent := [level for level in (0, 1) if level not in arm]:
        return [f"Nobody is in arm {absent[0]}."]
    groups = {"": arm != NOBODY, "In arm 0: ": arm == 0, "In arm 1: ": arm == 1}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for where, rows in groups.items():
            try:
                checked_horizons(data.outcome(at, rows), tau)
            except FollowUpError as error:
                return [f"{where}{error}"]
    return [str(warning.message) for warning in caught]
