"""The log hazard ratio of arm B over arm A, from a Cox model whose only term is the arm."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from pvrf_sim.basics.clusters import cluster_sums
from pvrf_sim.basics.errors import WarningKind
from pvrf_sim.comparisons.base import BatchTest, Comparison, Question, StrataNames, notes_where
from pvrf_sim.comparisons.data import NOBODY, Strata, TrialData
from pvrf_sim.comparisons.logrank import NO_COMPARISON, LogRank
from pvrf_sim.survival.estimands import LOG_HAZARD_RATIO, Estimand

INFINITE_RATIO = WarningKind("infinite_hazard_ratio").warning(
    "One arm had no event while the other was at risk, so the log hazard ratio has no finite "
    "estimate."
)

# Newton's method has converged when its step in the log hazard ratio is at most this.
_TOLERANCE = 1e-8
_MOST_STEPS = 100


class HazardRatio(BatchTest):
    """Cox's estimate with Efron's method for ties, its Wald interval, and the score test.

    With weights or clusters the standard error is the robust one, and the test is Wald's. With
    competing events the hazards are the cause-specific ones.
    """

    takes: ClassVar[tuple[str, ...]] = ("entry", "weights", "clusters")

    strata: StrataNames = ()
    """Categorical or 0/1 covariates. Each combination of them has its own baseline hazard."""

    @classmethod
    def estimates(cls, estimand: Estimand | None) -> bool:
        return estimand is LOG_HAZARD_RATIO

    def compare(self, data: TrialData, question: Question) -> Comparison:
        parts, hypothesis = data.strata(self.strata), question.hypothesis
        by_part = [_Factors.of(some) for some in parts]
        likelihood = _Likelihood(by_part, len(data))
        estimate, information = likelihood.maximum()
        notes = notes_where(
            (~likelihood.is_informative, NO_COMPARISON),
            (likelihood.is_informative & np.isnan(estimate), INFINITE_RATIO),
        )
        if data.sampling.keys() & {"weights", "clusters"}:
            se = _score_error(data, parts, by_part, estimate) / information
            return Comparison(estimate, se, notes=notes, p_value=np.where(se >= 0, np.nan, 1.0))
        if hypothesis.null_value == 0 and likelihood.has_ties.any():
            # With tied times, Efron's score test differs slightly from the log-rank test. The
            # log-rank p-value is used, so that it is the same whether or not the hazard ratio is
            # estimated.
            logrank = LogRank(strata=self.strata).compare(data, question)
            efron = likelihood.score(np.zeros(len(data)))
            score, variance = np.where(
                likelihood.has_ties, [logrank.estimate, logrank.information], efron
            )
        else:
            score, variance = likelihood.score(np.full(len(data), hypothesis.null_value))
        test = Comparison.of_score(score, variance).completed(hypothesis._replace(null_value=0.0))
        return Comparison(
            estimate, information**-0.5, notes=notes, p_value=test.p_value, information=variance
        )

    @model_validator(mode="before")
    @classmethod
    def _refuse_weighted_test(cls, params: Any) -> Any:
        if given := [key for key in params if key in LogRank.model_fields and key != "strata"]:
            raise ValueError(
                f"{given[0]}: a weighted log-rank test does not estimate the hazard ratio. Leave "
                "out the weight or the estimand."
            )
        return params


class _Factors(NamedTuple):
    """The factors of the partial likelihood: one for each event while both arms are at risk."""

    trial: np.ndarray
    place: np.ndarray
    """The index of the event's time in the flattened risk-set arrays."""
    risk_a: np.ndarray
    risk_b: np.ndarray
    """The size of arm B's risk set, less Efron's fraction of its tied events (likewise for A)."""
    observed: np.ndarray
    """The share of the events at that time that are in arm B."""
    weight: np.ndarray
    """The mean sampling weight of the events at that time."""
    removed: np.ndarray
    """Efron's fraction k / d for the k-th of d tied events, with k counted from 0."""

    @classmethod
    def of(cls, strata: Strata) -> Self:
        in_a, in_b = strata.data.risk_sets.arms
        count_a, count_b = in_a.unweighted(), in_b.unweighted()
        n_tied = (count_a.events + count_b.events).ravel()
        both_at_risk = (count_a.at_risk > 0) & (count_b.at_risk > 0)
        place = np.flatnonzero((n_tied > 0) & both_at_risk.ravel())
        n_tied, removed = n_tied[place], np.zeros(len(place))
        if (n_tied > 1).any():
            repeats = n_tied.astype(int)
            rank = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
            place, n_tied = np.repeat(place, repeats), np.repeat(n_tied, repeats)
            removed = rank / n_tied
        events_a, events_b = in_a.events.take(place), in_b.events.take(place)
        events = events_a + events_b
        return cls(
            strata.trial[place // in_a.events.shape[1]],
            place,
            in_a.at_risk.take(place) - removed * events_a,
            in_b.at_risk.take(place) - removed * events_b,
            events_b / events,
            events / n_tied,
            removed,
        )


class _Likelihood:
    """The partial likelihood of each trial in a batch, as a function of its log hazard ratio."""

    def __init__(self, by_part: Sequence[_Factors], n_trials: int) -> None:
        trial, risk_a, risk_b, observed, weight, removed = (
            np.concatenate([getattr(each, name) for each in by_part] or [np.zeros(0, dtype=int)])
            for name in ("trial", "risk_a", "risk_b", "observed", "weight", "removed")
        )
        order = slice(None) if len(by_part) == 1 else np.argsort(trial, kind="stable")
        self._odds_a, self._weight = (risk_a / risk_b)[order], weight[order]
        self._sizes = np.bincount(trial, minlength=n_trials)
        self.is_informative = self._sizes > 0
        self._starts = (np.cumsum(self._sizes) - self._sizes)[self.is_informative]
        self._events_b = self._sums(self._weight * observed[order])
        self._is_bounded = (self._events_b > 0) & (self._sums(1 - observed[order]) > 0)
        self.has_ties = self._sums(removed[order]) > 0

    def score(self, log_ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first derivative of the log-likelihood, and the observed information."""
        share_b = 1 / (1 + np.repeat(np.exp(-log_ratio), self._sizes) * self._odds_a)
        expected = self._weight * share_b
        return self._events_b - self._sums(expected), self._sums(expected * (1 - share_b))

    def maximum(self) -> tuple[np.ndarray, np.ndarray]:
        """The estimate and its information, which are NaN where the maximum is not finite."""
        log_ratio, is_moving = np.zeros(len(self._sizes)), self._is_bounded.copy()
        for _ in range(_MOST_STEPS):
            score, information = self.score(log_ratio)
            # Steps are capped at 1, which keeps Newton's method from diverging. A trial that has
            # converged is not updated again, so its result does not depend on the other trials.
            step = np.clip(score / np.where(is_moving, information, np.inf), -1, 1)
            is_moving &= np.abs(step) > _TOLERANCE
            if not is_moving.any():
                break
            log_ratio += step * is_moving
        estimate, information = np.where(self._is_bounded, [log_ratio, information], np.nan)
        return estimate, information

    def _sums(self, values: np.ndarray) -> np.ndarray:
        """Sums values over the events (the partial likelihood's factors) of each trial."""
        sums = np.zeros(len(self._sizes))
        sums[self.is_informative] = np.add.reduceat(values, self._starts)
        return sums


def _score_error(
    data: TrialData, parts: Sequence[Strata], by_part: Sequence[_Factors], log_ratio: np.ndarray
) -> np.ndarray:
    """Each trial's robust standard error of the score, from its clusters' score residuals."""
    residuals = [_score_residuals(*pair, log_ratio) for pair in zip(parts, by_part, strict=True)]
    errors, clusters = np.empty(len(data)), data.sampling.get("clusters")
    for trial, values in enumerate(data.from_strata(parts, residuals)):
        rows = data.arm[trial] != NOBODY
        codes = None if clusters is None else data.outcome(trial, rows).clusters
        errors[trial] = np.linalg.norm(cluster_sums(values[rows], codes))
    return errors


def _score_residuals(strata: Strata, factors: _Factors, log_ratio: np.ndarray) -> np.ndarray:
    """Each subject's weighted score residual, as ``residuals(coxph(...), "score")`` defines it."""
    arms, shape = strata.data.risk_sets.arms, strata.data.time.shape
    subjects, ratio = arms[0].subjects, np.exp(log_ratio[factors.trial])
    total_risk = factors.risk_a + ratio * factors.risk_b
    share_b = ratio * factors.risk_b / total_risk

    def by_time(values: np.ndarray) -> np.ndarray:
        return np.bincount(factors.place, values, strata.data.time.size).reshape(shape)

    n_factors, residuals = np.maximum(by_time(np.ones(len(ratio))), 1), np.zeros(shape)
    for arm, counts in enumerate(arms):
        expected = factors.weight * ratio**arm * (arm - share_b) / total_risk
        # Under Efron's method, a subject with a tied event is only partly at risk in the likelihood
        # factors of the events tied with it.
        own = by_time(arm - share_b) / n_factors + by_time(expected * factors.removed)
        in_arm = subjects.event * subjects.at_own_time(own)
        residuals += counts.member * (in_arm - subjects.while_at_risk(by_time(expected)))
    return subjects.in_input_order(
        residuals * (1 if subjects.weights is None else subjects.weights)
    )
