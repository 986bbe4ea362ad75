"""The propensity model's terms: main effects, their nonlinear transformations and products."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from pvrf_sim.basics.encoding import Coded
from pvrf_sim.models.dummy_coding import DummyCoding, varies
from pvrf_sim.models.imputation import Imputation

# Tukey's fences for values that are "far out", in interquartile ranges beyond the quartiles.
_FENCE = 3
# The share of the rows in each tail whose values are winsorised, if they are beyond the fences.
_WINSORISED_SHARE = 0.005
_STEP_QUANTILES = np.linspace(0.05, 0.95, 19)
_BEND_QUANTILES = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
# For each transformation of a covariate: its function of the values and a knot, and the format of
# its name in output.
_SHAPES: dict[str, tuple[Callable[[np.ndarray, float], np.ndarray], str]] = {
    "line": (lambda values, _: values, "{}"),
    "step": (lambda values, knot: values > knot, "({} > {:.4g})"),
    "bend": (lambda values, knot: np.maximum(values - knot, 0), "({} above {:.4g})"),
    # These are normal scores, which for a skewed column behave much like its logarithm.
    "rank": (lambda values, _: ndtri(rankdata(values) / (len(values) + 1)), "rank({})"),
}


class Factor(NamedTuple):
    """One factor of a model term: a covariate column, with a transformation (``shape``).

    The shapes are the identity ("line"), the indicator of exceeding the knot ("step"), the linear
    spline max(x - knot, 0) ("bend"), and normal scores ("rank").
    """

    column: int
    shape: str = "line"
    knot: float = 0.0


# A term is a product of factors, and a square has the same factor twice.
Term = tuple[Factor, ...]


class MainEffects(NamedTuple):
    """The covariates as numeric columns, with dummies for categories and missing values imputed.

    ``values`` is winsorised and standardised, and ``raw`` is in the data's own units.
    """

    names: list[str]
    sources: np.ndarray
    """The covariate that each column comes from."""
    raw: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, covariates: Coded) -> "MainEffects":
        imputation = Imputation.fit(*covariates)
        encoding, codes = imputation.encoding, imputation.apply(covariates.codes)
        coding = DummyCoding.of(
            None if column.levels is None or column.ordered else range(1, len(column.levels))
            for column in encoding.columns
        )
        coding = coding.only(varies(coding.matrix(codes)))
        raw = coding.matrix(codes)
        winsorised = np.array([_winsorised(values) for values in raw.T]).reshape(raw.T.shape).T
        standardised = (winsorised - winsorised.mean(axis=0)) / winsorised.std(axis=0)
        return cls(coding.names(encoding), coding.sources, raw, standardised)

    def rows(self, chosen: Any) -> "MainEffects":
        return self._replace(raw=self.raw[chosen], values=self.values[chosen])

    def matrix(self, terms: Sequence[Term]) -> np.ndarray:
        columns = np.ones((len(terms), len(self.values)))
        for column, term in zip(columns, terms, strict=True):
            for j, shape, knot in term:
                column *= _SHAPES[shape][0](self.values[:, j], knot)
        return columns.T

    def name(self, term: Term) -> str:
        names = {factor: self._name(factor) for factor in term}
        powers = ((name, term.count(factor)) for factor, name in names.items())
        return " * ".join(name if power == 1 else f"{name}^{power}" for name, power in powers)

    def squares(self, columns: Sequence[int]) -> list[Term]:
        """The squares of these columns, except two-valued ones, whose square adds nothing."""
        inside = (self.raw > self.raw.min(axis=0)) & (self.raw < self.raw.max(axis=0))
        return [(Factor(j), Factor(j)) for j in columns if inside[:, j].any()]

    def products(self, columns: Sequence[int]) -> list[Term]:
        pairs = combinations(columns, 2)
        return [(Factor(j), Factor(k)) for j, k in pairs if self.sources[j] != self.sources[k]]

    def steps(self, column: int, quantiles: np.ndarray = _STEP_QUANTILES) -> list[Term]:
        return [(Factor(column, "step", knot),) for knot in self._knots(column, quantiles)]

    def curves(self, column: int) -> list[Term]:
        bends = [Factor(column, "bend", knot) for knot in self._knots(column, _BEND_QUANTILES)]
        is_skewed = abs(np.mean(self.values[:, column] ** 3)) > 1
        return [(factor,) for factor in [Factor(column, "rank")] * int(is_skewed) + bends]

    def _knots(self, column: int, quantiles: np.ndarray) -> list[float]:
        ascending = np.sort(self.values[:, column])
        return np.unique(ascending[(quantiles * (len(ascending) - 1)).astype(int)]).tolist()

    def _name(self, factor: Factor) -> str:
        knot = self.raw[np.argmax(self.values[:, factor.column] == factor.knot), factor.column]
        return _SHAPES[factor.shape][1].format(self.names[factor.column], knot)


def _winsorised(values: np.ndarray) -> np.ndarray:
    """The values with outliers shrunk, so that no single one dominates a fit or a weight.

    Beyond Tukey's far-out fences the scale becomes logarithmic, and the most extreme 0.5% in each
    tail are winsorised.
    """
    low, high = _quartiles(values)
    # If most rows have one value, such as 0, the quartiles of the distinct values are used.
    if low == high:
        low, high = _quartiles(np.unique(values))
    spread = high - low
    inside = np.clip(values, low - _FENCE * spread, high + _FENCE * spread)
    beyond, few = values - inside, max(int(_WINSORISED_SHARE * len(values)), 1)
    ascending = np.sort(beyond)
    beyond = np.clip(beyond, min(ascending[few], 0), max(ascending[-1 - few], 0))
    return inside + np.sign(beyond) * spread * np.log1p(np.abs(beyond) / spread)


def _quartiles(values: np.ndarray) -> tuple[float, float]:
    ascending = np.sort(values)
    return ascending[len(values) // 4], ascending[-1 - len(values) // 4]
