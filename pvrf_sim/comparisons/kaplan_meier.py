"""Contrasts of the arms' Kaplan-Meier curves: of their RMSTs, or of their survival at tau."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from pvrf_sim.basics.errors import DataWarning, FollowUpError, WarningKind, as_data_warning
from pvrf_sim.comparisons.base import (
    NO_ESTIMATE,
    BatchTest,
    Comparison,
    KnownDesign,
    Question,
    StrataNames,
    notes_where,
)
from pvrf_sim.comparisons.data import NOBODY, Strata, TrialData, summed_by_trial
from pvrf_sim.survival.estimands import Estimand
from pvrf_sim.survival.horizon import FEW_SUBJECTS, checked_horizons
from pvrf_sim.survival.kaplan_meier import difference_error

_HELD_LEVEL = WarningKind("stratum_held_level").warning(
    "Follow-up ends before tau in an arm of a stratum, whose curve is held level."
)
_ONE_ARM = WarningKind("stratum_left_out").warning(
    "A stratum has nobody in one arm, and is left out."
)
_NO_STRATUM = NO_ESTIMATE.warning("No stratum has subjects in both arms.")
_NO_RATIO = NO_ESTIMATE.warning("An arm's estimate is 0, so the log ratio is not finite.")


class KaplanMeier(BatchTest):
    """The unadjusted contrast. With strata, each arm's value is a mean over them, by their size."""

    takes: ClassVar[tuple[str, ...]] = ("entry", "weights", "clusters")

    strata: StrataNames = ()
    """Categorical or 0/1 covariates. Each combination of them is a stratum."""

    @classmethod
    def estimates(cls, estimand: Estimand | None) -> bool:
        return estimand is not None and estimand.arm_value is not None

    @classmethod
    def serves(
        cls, interval: str | None, options: Mapping[str, Any], design: KnownDesign | None
    ) -> bool:
        return interval in (None, "kaplan_meier")

    def compare(self, data: TrialData, question: Question) -> Comparison:
        tau, estimand, parts = question.tau, question.hypothesis.estimand, data.strata(self.strata)
        assert estimand is not None and estimand.arm_value is not None
        value = estimand.arm_value
        is_known = data.curves[0].is_known(tau) & data.curves[1].is_known(tau)
        shares = stratum_shares(parts, len(data))

        def totals(of: str) -> np.ndarray:
            added = [_contribution(*each, tau, of) for each in zip(parts, shares, strict=True)]
            return summed_by_trial(parts, added, (len(data), 7)).T

        def predict(*_: Any) -> list[np.ndarray]:
            rmsts = sums[:2] if value == "rmst" else totals("rmst")[:2]
            return list(rmsts[:, :, None])

        sums = totals(value)
        means, variances, (share, n_held, n_left_out) = sums[:2], sums[2:4], sums[4:]
        is_zero = (share > 0) & (means <= 0).any(axis=0) & estimand.is_log
        means = np.where(is_known & (share > 0) & ~is_zero, means, np.nan)
        slopes = np.where(np.isnan(means), np.nan, estimand.scale.slope(means))
        se, df = np.sqrt(np.sum(slopes**2 * variances, axis=0)), np.inf
        if "clusters" in data.sampling:
            se, df = _cluster_error(data, parts, shares, slopes, tau, value)
        notes = notes_where(
            (is_known & (n_held > 0), _HELD_LEVEL),
            (is_known & (n_left_out > 0), _ONE_ARM),
            (is_known & (share == 0), _NO_STRATUM),
            (is_known & is_zero, _NO_RATIO),
        )
        for trial in _doubtful(data, tau, is_known):
            notes[trial] = _follow_up_notes(data, trial, tau) + notes.get(trial, [])
        return Comparison(estimand.scale.contrast(*means), se, df, notes, predict)


def stratum_shares(parts: Sequence[Strata], n_trials: int) -> list[np.ndarray]:
    """Each stratum's share of its trial's subjects, leaving out the strata that lack an arm."""
    sizes = []
    for some in parts:
        in_a, in_b = (counts.size for counts in some.data.risk_sets.arms)
        weights = some.data.sampling.get("weights")
        size = in_a + in_b if weights is None else weights.sum(axis=1)
        sizes.append(size * ((in_a > 0) & (in_b > 0)))
    totals = summed_by_trial(parts, sizes, (n_trials,))
    totals[totals == 0] = 1
    return [size / totals[some.trial] for some, size in zip(parts, sizes, strict=True)]


def _contribution(some: Strata, share: np.ndarray, tau: float, value: str) -> np.ndarray:
    """Each stratum's contributions to its trial's seven totals, by (stratum, total).

    The totals are the two arms' means, their two variances, the strata's shares, the number of
    strata whose curve is extended flat to tau, and the number left out for lacking an arm.
    """
    curves, is_used = some.data.curves, share > 0
    (in_a, variance_a), (in_b, variance_b) = (
        each.estimate(tau, value, hold_level=True) for each in curves
    )
    sums = np.where(is_used, [in_a, in_b, share * variance_a, share * variance_b], 0) * share
    is_held = np.zeros(len(share), dtype=bool)
    if some.places is not None:
        is_held = is_used & ~(curves[0].is_known(tau) & curves[1].is_known(tau))
    return np.column_stack([*sums, share, is_held, ~is_used])


def _cluster_error(
    data: TrialData,
    parts: Sequence[Strata],
    shares: Sequence[np.ndarray],
    slopes: np.ndarray,
    tau: float,
    value: str,
) -> tuple[np.ndarray, Any]:
    """The cluster-robust standard error and its degrees of freedom.

    A cluster may span arms and strata. ``slopes`` is the derivative of the estimand's link at each
    arm's mean, by (arm, trial).
    """
    by_part = []
    for some, share in zip(parts, shares, strict=True):
        in_a, in_b = (
            curves.influence(tau, value) * (share * slope[some.trial])[:, None]
            for curves, slope in zip(some.data.curves, slopes, strict=True)
        )
        by_part.append(in_a - in_b)
    se, df = np.full((2, len(data)), np.nan)
    influence = data.from_strata(parts, by_part)
    for trial in np.flatnonzero(~np.isnan(slopes[0])).tolist():
        rows = data.arm[trial] != NOBODY
        outcome, arm = data.outcome(trial, rows), data.arm[trial, rows]
        se[trial], df[trial] = difference_error(influence[trial, rows], outcome, arm == 0, arm == 1)
    return se, df


def _doubtful(data: TrialData, tau: float, is_known: np.ndarray) -> list[int]:
    """The trials whose follow-up may be too short or sparse at tau, and needs a full check."""
    if data.sampling:
        return list(range(len(data)))
    followed = np.array([curves.followed(tau) for curves in data.curves])
    sizes = np.array([counts.size for counts in data.risk_sets.arms])
    followed, sizes = (np.vstack([each, each.sum(axis=0)]) for each in (followed, sizes))
    has_few = (followed < np.minimum(FEW_SUBJECTS, sizes // 10)).any(axis=0)
    return np.flatnonzero(has_few | ~is_known).tolist()


def _follow_up_notes(data: TrialData, at: int, tau: float) -> list[DataWarning]:
    """Why a trial's follow-up does not reach tau, or else the warnings about its follow-up."""
    arm = data.arm[at]
    if absent := [level for level in (0, 1) if level not in arm]:
        return [NO_ESTIMATE.warning(f"Nobody is in arm {absent[0]}.")]
    groups = {"": arm != NOBODY, "In arm 0: ": arm == 0, "In arm 1: ": arm == 1}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for where, rows in groups.items():
            try:
                checked_horizons(data.outcome(at, rows), tau)
            except FollowUpError as error:
                return [NO_ESTIMATE.warning(f"{where}{error}")]
    return [as_data_warning(each) for each in caught]
