"""Finding the curves, steps and products through which covariates confound.

A term is added, one at a time, where a score test finds it in the arm *or* in the outcome (double
selection). One that is left out is then weak in both, and its bias is the product of the two.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from pvrf_sim.basics.clusters import cluster_sums
from pvrf_sim.basics.influence import effective_size
from pvrf_sim.effects.doubly_robust.logistic import logistic_probabilities
from pvrf_sim.effects.doubly_robust.terms import Factor, MainEffects, Term
from pvrf_sim.effects.target_population import TargetPopulation

# The chance of adding some term where there is none, by Bonferroni's bound.
_LEVEL = 0.1
# The level of each test of a term whose covariates are known not to act in a straight line.
_REFINING_LEVEL = 0.02
_ROWS_PER_TERM, _MOST_TERMS = 15, 20
# Limits on the work: the rows and columns that are searched, and the terms tested more than once.
_MOST_ROWS, _MOST_COLUMNS, _SHORTLIST = 20_000, 60, 200
_MOST_FACTORS = 3
# How far a step may move, in quantiles.
_ANYWHERE = np.linspace(-1, 1, 41)
_NEAR = np.linspace(-0.05, 0.05, 41)


class _Regression(NamedTuple):
    """A fit to the terms so far. ``variances`` are those that it expects of its residuals."""

    basis: np.ndarray
    projection: np.ndarray
    residuals: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(
        cls, basis: np.ndarray, response: np.ndarray, weights: np.ndarray, fitted: np.ndarray | None
    ) -> "_Regression":
        """Logistic, with these ``fitted`` probabilities; or else by least squares."""
        variances = np.ones(len(basis)) if fitted is None else fitted * (1 - fitted)
        weighted = basis.T * (weights * variances)
        gram = weighted @ basis
        projection = np.linalg.solve(gram + 1e-9 * len(basis) * np.eye(len(gram)), weighted)
        residuals = response - (basis @ (projection @ response) if fitted is None else fitted)
        if fitted is None:
            variances *= max(np.average(residuals**2, weights=weights), 1e-9 * np.mean(response**2))
        return cls(basis, projection, weights * residuals, weights**2 * variances)

    def score_tests(self, columns: np.ndarray, clusters: np.ndarray | None) -> np.ndarray:
        """Each column's chi-square, with the larger of the model's and the robust variance."""
        new = columns - self.basis @ (self.projection @ columns)
        totals = cluster_sums(new * self.residuals[:, None], clusters)
        expected = self.variances @ new**2
        variance = np.maximum(expected, np.einsum("ij,ij->j", totals, totals))
        is_new = expected > 1e-8 * (self.variances @ columns**2)
        return np.divide(totals.sum(axis=0) ** 2, variance, out=0 * variance, where=is_new)


def selected_terms(
    main: MainEffects, response: np.ndarray, population: TargetPopulation
) -> list[Term]:
    """There are none where the sample is too small to afford them."""
    arms = population.arms
    smaller = min(effective_size(population.weights[arms == arm]) for arm in range(2))
    room = min(round(smaller) // _ROWS_PER_TERM - 1, _MOST_TERMS)
    if room < 1 or len(main.names) > len(arms) / 4:
        return []
    search = _Search(main, response, population, _searched_rows(arms))
    columns = search.leading_columns()
    squares = main.squares(columns)
    candidates = [*squares, *main.products(columns)]
    for factor, _ in squares:
        candidates += [*main.curves(factor.column), *main.steps(factor.column)]
    level = _LEVEL / max(len(candidates), 1)
    while candidates and len(search.terms) < room:
        known = {factor.column for term in search.terms for factor in term}
        refines = np.array([all(factor.column in known for factor in term) for term in candidates])
        tests = search.tests(candidates)
        passes = tests > search.critical(np.where(refines, max(level, _REFINING_LEVEL), level))
        if not passes.any():
            break
        best = search.with_best_steps(candidates[np.argmax(tests * passes)])
        search.add(best)
        kept = refines | (np.argsort(np.argsort(-tests, kind="stable")) < _SHORTLIST)
        candidates = [*compress(candidates, kept), *_offspring(best, search.terms, main, columns)]
    return search.terms


def _offspring(new: Term, terms: list[Term], main: MainEffects, columns: list[int]) -> list[Term]:
    """The new term times each column and each term; and a product with steps for its factors."""
    partners = [*((Factor(j),) for j in columns), *terms]
    found = [new + other for other in partners if len(new + other) <= _MOST_FACTORS]
    known = sorted({factor.column for term in terms for factor in term})
    halves = {j: main.steps(j, np.array([0.5]))[0] for j in known}
    own = {factor.column for factor in new}
    return found + [halves[j] + halves[k] for j in own for k in known if j != k]


def _searched_rows(arms: np.ndarray) -> np.ndarray:
    """Of very many, a fixed random choice, which keeps all of a small arm."""
    if len(arms) <= _MOST_ROWS:
        return np.arange(len(arms))
    shuffled = np.random.default_rng(0).permutation(len(arms))
    in_arms = [shuffled[arms[shuffled] == arm] for arm in np.unique(arms)]
    return np.sort(np.concatenate([rows[: _MOST_ROWS // len(in_arms)] for rows in in_arms]))


class _Search:
    def __init__(
        self,
        main: MainEffects,
        response: np.ndarray,
        population: TargetPopulation,
        rows: np.ndarray,
    ) -> None:
        self._main, self._response = main.rows(rows), response[rows]
        self._arms, self._weights = population.arms[rows], population.weights[rows]
        self._clusters = population.outcome.rows(rows).clusters
        self.terms: list[Term] = []
        self._fit(self._main.values)

    def add(self, term: Term) -> None:
        self.terms.append(term)
        self._fit(np.column_stack([self._main.values, self._main.matrix(self.terms)]))

    def tests(self, terms: list[Term]) -> np.ndarray:
        """For each term, the sum of its chi-squares in the regressions."""
        starts = range(0, len(terms), _SHORTLIST)
        blocks = (self._main.matrix(terms[start : start + _SHORTLIST]) for start in starts)
        tests = [[fit.score_tests(block, self._clusters) for fit in self._fits] for block in blocks]
        return np.hstack(tests).sum(axis=0)

    def critical(self, levels: np.ndarray) -> np.ndarray:
        return chdtri(len(self._fits), levels)

    def leading_columns(self) -> list[int]:
        """Of many, those that go most with the arm and the outcome."""
        values, targets = self._main.values, np.array([self._arms == 0, self._response])
        centred = targets - targets.mean(axis=1, keepdims=True)
        strength = np.sum((centred @ values) ** 2 / (targets.var(axis=1)[:, None] + 1e-300), axis=0)
        return sorted(np.argsort(-strength, kind="stable")[:_MOST_COLUMNS].tolist())

    def with_best_steps(self, term: Term) -> Term:
        """Each step moves to the best place: anywhere, and then more finely."""
        for shifts in (_ANYWHERE, _NEAR) if len(term) > 1 else (_NEAR,):
            for k, (column, shape, knot) in enumerate(term):
                if shape == "step":
                    below = np.mean(self._main.values[:, column] <= knot)
                    steps = self._main.steps(column, np.clip(below + shifts, 0, 1))
                    moved = [term, *(term[:k] + step + term[k + 1 :] for step in steps)]
                    term = moved[self.tests(moved).argmax()]
        return term

    def _fit(self, matrix: np.ndarray) -> None:
        weights = self._weights
        basis = np.column_stack([np.ones(len(matrix)), matrix])
        # The last arm's probability follows from the others'.
        fitted = logistic_probabilities(matrix, self._arms, weights, self._clusters)[:, :-1]
        in_arm = self._arms[:, None] == np.arange(fitted.shape[1])
        self._fits = [
            _Regression.of(np.column_stack([basis, in_arm]), self._response, weights, None),
            *(
                _Regression.of(basis, a, weights, p)
                for a, p in zip(in_arm.T, fitted.T, strict=True)
            ),
        ]
