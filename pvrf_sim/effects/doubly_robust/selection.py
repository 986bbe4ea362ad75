"""Selects the nonlinear terms and interactions through which covariates confound.

Terms are added one at a time, where score tests find that they predict the arm or the outcome
(double selection). A term that is left out is then weak in both models, and the bias that it causes
is the product of its two small effects.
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

# The family-wise significance level of the tests of all candidate terms, by Bonferroni's
# correction.
_LEVEL = 0.1
# The significance level for a candidate term whose covariates all occur in selected terms.
_REFINING_LEVEL = 0.02
# The propensity model may add one nonlinear term for every 15 subjects in the smaller arm beyond
# the first 15, and at most 20 terms.
_ROWS_PER_TERM, _MOST_TERMS = 15, 20
# To save time, the selection of terms uses at most 20,000 rows and 60 covariate columns, and
# carries only the 200 best candidate terms from one round to the next.
_MOST_ROWS, _MOST_COLUMNS, _SHORTLIST = 20_000, 60, 200
_MOST_FACTORS = 3
# The shifts, in quantiles, that are tried for a step function's threshold: a coarse grid, and a
# fine one.
_ANYWHERE = np.linspace(-1, 1, 41)
_NEAR = np.linspace(-0.05, 0.05, 41)


class _Regression(NamedTuple):
    """A regression on the terms selected so far, used as the null model of the score tests.

    ``variances`` holds the residuals' variances under the model.
    """

    basis: np.ndarray
    projection: np.ndarray
    residuals: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(
        cls, basis: np.ndarray, response: np.ndarray, weights: np.ndarray, fitted: np.ndarray | None
    ) -> "_Regression":
        """A logistic regression with these ``fitted`` probabilities, or else a linear one."""
        variances = np.ones(len(basis)) if fitted is None else fitted * (1 - fitted)
        weighted = basis.T * (weights * variances)
        gram = weighted @ basis
        projection = np.linalg.solve(gram + 1e-9 * len(basis) * np.eye(len(gram)), weighted)
        residuals = response - (basis @ (projection @ response) if fitted is None else fitted)
        if fitted is None:
            variances *= max(np.average(residuals**2, weights=weights), 1e-9 * np.mean(response**2))
        return cls(basis, projection, weights * residuals, weights**2 * variances)

    def score_tests(self, columns: np.ndarray, clusters: np.ndarray | None) -> np.ndarray:
        """Each column's score statistic, with the larger of the model-based and robust variance."""
        new = columns - self.basis @ (self.projection @ columns)
        totals = cluster_sums(new * self.residuals[:, None], clusters)
        expected = self.variances @ new**2
        variance = np.maximum(expected, np.einsum("ij,ij->j", totals, totals))
        is_new = expected > 1e-8 * (self.variances @ columns**2)
        return np.divide(totals.sum(axis=0) ** 2, variance, out=0 * variance, where=is_new)


def selected_terms(
    main: MainEffects, response: np.ndarray, population: TargetPopulation
) -> list[Term]:
    """The nonlinear terms to add to the propensity model; none in a small sample."""
    arms = population.arms
    smaller = min(effective_size(population.weights[arms == arm]) for arm in range(2))
    most_terms = min(round(smaller) // _ROWS_PER_TERM - 1, _MOST_TERMS)
    if most_terms < 1 or len(main.names) > len(arms) / 4:
        return []
    search = _TermSearch(main, response, population, _searched_rows(arms))
    columns = search.leading_columns()
    squares = main.squares(columns)
    candidates = [*squares, *main.products(columns)]
    for factor, _ in squares:
        candidates += [*main.curves(factor.column), *main.steps(factor.column)]
    level = _LEVEL / max(len(candidates), 1)
    while candidates and len(search.terms) < most_terms:
        known = {factor.column for term in search.terms for factor in term}
        refines = np.array([all(factor.column in known for factor in term) for term in candidates])
        tests = search.tests(candidates)
        passes = tests > search.critical(np.where(refines, max(level, _REFINING_LEVEL), level))
        if not passes.any():
            break
        best = search.with_best_steps(candidates[np.argmax(tests * passes)])
        search.add(best)
        kept = refines | (np.argsort(np.argsort(-tests, kind="stable")) < _SHORTLIST)
        candidates = [
            *compress(candidates, kept),
            *_new_candidates(best, search.terms, main, columns),
        ]
    return search.terms


def _new_candidates(
    new: Term, terms: list[Term], main: MainEffects, columns: list[int]
) -> list[Term]:
    """The candidate terms that become available once the term ``new`` has been selected.

    They are its products with each covariate and each selected term, and products of two covariates
    that are dichotomised at their medians.
    """
    partners = [*((Factor(j),) for j in columns), *terms]
    found = [new + other for other in partners if len(new + other) <= _MOST_FACTORS]
    known = sorted({factor.column for term in terms for factor in term})
    halves = {j: main.steps(j, np.array([0.5]))[0] for j in known}
    own = {factor.column for factor in new}
    return found + [halves[j] + halves[k] for j in own for k in known if j != k]


def _searched_rows(arms: np.ndarray) -> np.ndarray:
    """The rows used to select terms: all, or in a large sample a fixed subset of each arm."""
    if len(arms) <= _MOST_ROWS:
        return np.arange(len(arms))
    shuffled = np.random.default_rng(0).permutation(len(arms))
    in_arms = [shuffled[arms[shuffled] == arm] for arm in np.unique(arms)]
    return np.sort(np.concatenate([rows[: _MOST_ROWS // len(in_arms)] for rows in in_arms]))


class _TermSearch:
    """The terms selected so far, and the regressions of the outcome and the arm on them."""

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
        """Each term's score statistic, summed over the outcome and the treatment regression."""
        starts = range(0, len(terms), _SHORTLIST)
        blocks = (self._main.matrix(terms[start : start + _SHORTLIST]) for start in starts)
        tests = [[fit.score_tests(block, self._clusters) for fit in self._fits] for block in blocks]
        return np.hstack(tests).sum(axis=0)

    def critical(self, levels: np.ndarray) -> np.ndarray:
        return chdtri(len(self._fits), levels)

    def leading_columns(self) -> list[int]:
        """Up to 60 covariate columns that are most correlated with the arm and the outcome."""
        values, targets = self._main.values, np.array([self._arms == 0, self._response])
        centred = targets - targets.mean(axis=1, keepdims=True)
        strength = np.sum((centred @ values) ** 2 / (targets.var(axis=1)[:, None] + 1e-300), axis=0)
        return sorted(np.argsort(-strength, kind="stable")[:_MOST_COLUMNS].tolist())

    def with_best_steps(self, term: Term) -> Term:
        """The term with each step function's threshold moved to maximise the score statistic."""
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
        # The last arm needs no regression, since the arms' probabilities sum to 1.
        fitted = logistic_probabilities(matrix, self._arms, weights, self._clusters)[:, :-1]
        in_arm = self._arms[:, None] == np.arange(fitted.shape[1])
        self._fits = [
            _Regression.of(np.column_stack([basis, in_arm]), self._response, weights, None),
            *(
                _Regression.of(basis, a, weights, p)
                for a, p in zip(in_arm.T, fitted.T, strict=True)
            ),
        ]
