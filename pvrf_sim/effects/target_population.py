"""Means over the population that a trial's rows stand for, and their errors."""

from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.basics.influence import cluster_errors, se_and_df
from pvrf_sim.effects.estimate import Estimate, mean_score
from pvrf_sim.survival.entry import entry_influence, population_weights
from pvrf_sim.survival.kaplan_meier import kaplan_meier
from pvrf_sim.survival.outcome import Outcome


class TargetPopulation(NamedTuple):
    """``weights`` has a mean of 1. It allows for sampling, and for each arm's own delayed entry."""

    outcome: Outcome
    arms: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, outcome: Outcome, arms: np.ndarray) -> "TargetPopulation":
        if outcome.entry is None:
            return cls(outcome, arms, outcome.relative_weights)
        weights = np.zeros(len(arms))
        for rows in _used_rows_by_arm(outcome, arms):
            part = outcome.rows(rows)._replace(weights=outcome.relative_weights[rows])
            shares = population_weights(part)
            weights[rows] = shares / shares.sum() * _size_at_start(part.rows(shares > 0))
        return cls(outcome, arms, weights / weights.mean())

    @property
    def is_weighted(self) -> bool:
        return self.outcome.entry is not None or self.outcome.weights is not None

    @property
    def is_plain(self) -> bool:
        return not self.is_weighted and self.outcome.clusters is None

    def weighted_outcome(self) -> Outcome:
        """Without delayed entry, which the weights make up for."""
        return self.outcome._replace(entry=None, weights=self.weights if self.is_weighted else None)

    def mean(self, scores: np.ndarray, rows: Any, spreads: np.ndarray | None = None) -> Estimate:
        """Of ``scores`` (n, k) in these rows.

        Unequal ``spreads`` of the scores within an arm lower the degrees of freedom.
        """
        if self.is_plain and spreads is None:
            return mean_score(scores[rows].T, self.arms[rows])
        mean, errors = self.mean_and_errors(scores, rows)
        sizes = self._shares(rows) * (1 if spreads is None else spreads)
        return Estimate(mean, *se_and_df(errors, sizes, self.arms, self.outcome.clusters))

    def mean_and_errors(self, scores: np.ndarray, rows: Any) -> tuple[np.ndarray, np.ndarray]:
        """The squares of the errors, one row for each cluster, sum to the mean's variance."""
        shares = self._shares(rows)
        mean = shares @ scores
        influence = self.influence(shares[:, None] * (scores - mean))
        return mean, cluster_errors(influence, shares > 0, self.outcome.clusters)

    def influence(self, terms: np.ndarray) -> np.ndarray:
        """Each row's influence on the sums of ``terms`` (n, k), which include the weights."""
        influence = terms.copy()
        if self.outcome.entry is not None:
            for rows in _used_rows_by_arm(self.outcome, self.arms):
                shares = self.weights[rows, None] / self.weights[rows].sum()
                centred = terms[rows] - shares * terms[rows].sum(axis=0)
                influence[rows] += entry_influence(self.outcome.rows(rows), centred)
        return influence

    def _shares(self, rows: Any) -> np.ndarray:
        shares = np.zeros(len(self.arms))
        shares[rows] = self.weights[rows] / self.weights[rows].sum()
        return shares


def _used_rows_by_arm(outcome: Outcome, arms: np.ndarray) -> list[np.ndarray]:
    used = outcome.is_used
    return [np.flatnonzero(used & (arms == arm)) for arm in np.unique(arms[used])]


def _size_at_start(outcome: Outcome) -> float:
    """Someone who enters late stands also for those who did not live to that time."""
    assert outcome.entry is not None and outcome.weights is not None
    curve = kaplan_meier(outcome._replace(event=outcome.ended, competing=outcome.event & False))
    passed = np.searchsorted(curve.times, outcome.entry, "right") * (outcome.entry > 0)
    alive = np.append(1, curve.survival)[passed]
    return float(np.sum(outcome.weights[alive > 0] / alive[alive > 0]))
