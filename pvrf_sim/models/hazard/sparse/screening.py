"""Screening of candidate terms by marginal score statistics, which take few matrix products.

The statistics are not adjusted for the terms already in the model. The stepwise search does that
for the terms that pass.
"""

from collections.abc import Sequence

import numpy as np

from pvrf_sim.models.hazard.sparse.basis import Basis, HazardTerm
from pvrf_sim.models.hazard.sparse.likelihood import Fit, SplitFollowUp

# How many candidate terms of each kind pass the screening: main effects, interactions, and changes
# of an effect over time.
_SINGLE_TERMS = 40
_PRODUCTS = 80
_TIME_STEPS = 8
# An interaction is a candidate only if one of its factors is in the model, or is among this many
# transformed covariates with the largest score statistics.
_LEADING_FEATURES = 20


class Screen:
    """Proposes candidate terms for the stepwise search, by their marginal score statistics."""

    def __init__(self, basis: Basis, codes: np.ndarray, follow_up: SplitFollowUp) -> None:
        self.features = basis.values(codes, range(len(basis.features)))
        self._sources = np.array([feature.source for feature in basis.features], dtype=int)
        self._plain = np.flatnonzero([not feature.is_curvature for feature in basis.features])
        self._values = self.features[self._plain]
        self._squares = self._values**2
        self._follow_up = follow_up
        self._observed_from = follow_up.event_from @ self._values.T

    def shortlist(self, chosen: Sequence[HazardTerm], fit: Fit) -> list[HazardTerm]:
        expected = fit.expected.sum(axis=0)
        residual = self._follow_up.event_from[0] - expected
        variance = np.einsum("ji,ji,i->j", self.features, self.features, expected)
        alone = (self.features @ residual) ** 2 / (variance + 1)
        used = np.isin(self._sources, self._sources[[f for t in chosen for f in t.factors]])
        singles = [*largest(alone, _SINGLE_TERMS), *largest(alone * used, _SINGLE_TERMS)]
        leading = np.union1d(
            np.flatnonzero(used[self._plain]), largest(alone[self._plain], _LEADING_FEATURES)
        )
        terms = [
            *(HazardTerm(int(feature)) for feature in singles),
            *self._products(leading, residual, expected),
            *self._time_steps(fit),
        ]
        return [term for term in dict.fromkeys(terms) if term not in chosen]

    def _products(
        self, rows: np.ndarray, residual: np.ndarray, expected: np.ndarray
    ) -> list[HazardTerm]:
        score = (self._values[rows] * residual) @ self._values.T
        variance = (self._squares[rows] * expected) @ self._squares.T
        sources, columns = self._sources[self._plain], np.arange(len(self._plain))
        listed_twice = np.isin(columns, rows) & (columns < rows[:, None])
        allowed = (sources[rows, None] != sources) & ~listed_twice
        best = largest(allowed * score**2 / (variance + 1), _PRODUCTS)
        pairs = zip(rows[best // len(columns)], best % len(columns), strict=True)
        return [HazardTerm(*sorted(self._plain[list(pair)].tolist())) for pair in pairs]

    def _time_steps(self, fit: Fit) -> list[HazardTerm]:
        """The candidate changes of an effect over time that have the largest score statistics."""
        sums = fit.expected @ self._values.T
        spread = fit.expected @ self._squares.T - sums**2 / self._follow_up.n_events[:, None]
        score = self._observed_from - np.cumsum(sums[::-1], axis=0)[::-1]
        variance = np.cumsum(np.maximum(spread, 0)[::-1], axis=0)[::-1]
        share = variance / (variance[0] + 1)
        statistic = (score - share * score[0]) ** 2 / (variance * (1 - share) + 1)
        best = largest(statistic[1:], _TIME_STEPS)
        cuts, columns = np.unravel_index(best, statistic[1:].shape)
        pairs = zip(self._plain[columns].tolist(), cuts.tolist(), strict=True)
        return [HazardTerm(feature, start=cut + 1) for feature, cut in pairs]


def largest(statistics: np.ndarray, count: int) -> np.ndarray:
    """The flat indices of up to ``count`` of the largest positive statistics."""
    flat = statistics.ravel()
    floor = np.partition(flat, -count)[-count] if len(flat) > count else 0
    return np.flatnonzero((flat >= floor) & (flat > 0))[:count]
