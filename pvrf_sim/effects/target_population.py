"""Weighted means over the population from which a trial's rows were sampled, and their errors."""

from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.basics.influence import cluster_errors, se_and_df
from pvrf_sim.effects.estimate import Estimate, mean_score
from pvrf_sim.survival.entry import entry_influence, population_weights
from pvrf_sim.survival.kaplan_meier import kaplan_meier
from pvrf_sim.survival.outcome import Outcome


class TargetPopulation(NamedTuple):
    """The population that the rows represent, through ``weights`` with a mean of 1.

    The weights combine the sampling weights with each arm's own correction for delayed entry.
    """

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
        """The outcome with its entry times replaced by the population weights."""
        return self.outcome._replace(entry=None, weights=self.weights if self.is_weighted else None)

    def mean(self, scores: np.ndarray, rows: Any, spreads: np.ndarray | None = None) -> Estimate:
        """The population mean of each column of ``scores`` in these rows, with standard error.

        ``spreads`` gives each score's relative standard deviation. Unequal ones within an arm lower
        the degrees of freedom.
        """
        if self.is_plain and spreads is None:
            return mean_score(scores[rows].T, self.arms[rows])
        mean, errors = self.mean_and_errors(scores, rows)
        sizes = self._shares(rows) * (1 if spreads is None else spreads)
        return Estimate(mean, *se_and_df(errors, sizes, self.arms, self.outcome.clusters))

    def mean_and_errors(self, scores: np.ndarray, rows: Any) -> tuple[np.ndarray, np.ndarray]:
        """The weighted mean, and the clusters' influences, whose squares sum to its variance."""
        shares = self._shares(rows)
        mean = shares @ scores
        influence = self.influence(shares[:, None] * (scores - mean))
        return mean, cluster_errors(influence, shares > 0, self.outcome.clusters)

    def influence(self, terms: np.ndarray) -> np.ndarray:
        """Each row's influence on the sums of weighted ``terms``, allowing for delayed entry."""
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
    """The estimated size of the population at time 0, including those who never entered.

    Each subject counts with its weight divided by the probability of surviving until its entry.
    """
    assert outcome.entry is not None and outcome.weights is not None
    curve = kaplan_meier(outcome._replace(event=outcome.ended, competing=outcome.event & False))
    passed = np.searchsorted(curve.times, outcome.entry, "right") * (outcome.entry > 0)
    alive = np.append(1, curve.survival)[passed]
    return float(np.sum(outcome.weights[alive > 0] / alive[alive > 0]))
