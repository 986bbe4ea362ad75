"""The design matrix of the linear models: dummies, standardised and of full rank."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pvrf_sim.encoding import Encoding
from pvrf_sim.errors import DataWarning, InputError, listing

MAX_TERMS = 2000
# A column is collinear when the columns before it leave less than this share of its variance.
_COLLINEAR = 1e-11


@dataclass(frozen=True)
class LinearDesign:
    """Term j is column ``sources[j]`` of the codes, or its dummy where ``levels[j]`` >= 0."""

    names: tuple[str, ...]
    sources: np.ndarray
    levels: np.ndarray
    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def fit(cls, encoding: Encoding, codes: np.ndarray, warn: bool = True) -> "LinearDesign":
        """The first level present is the reference. Constant and collinear terms are left out."""
        names, sources, levels = _terms(encoding, codes)
        raw = _expand(codes, sources, levels)
        centre, scale = raw.mean(axis=0), raw.std(axis=0)
        # Rounding alone makes a column such as 0.1 + 0.2, 0.3 vary.
        varies = np.ptp(raw, axis=0) > 1e-14 * np.abs(centre)
        kept = independent_columns((raw - centre) / np.where(varies, scale, np.inf))
        if warn and not kept.all():
            warnings.warn(
                f"Left out as constant or collinear: {listing(names[~kept])}.",
                DataWarning,
                stacklevel=2,
            )
        return cls(tuple(names[kept]), sources[kept], levels[kept], centre[kept], scale[kept])

    def matrix(self, codes: np.ndarray) -> np.ndarray:
        """The terms, centred and scaled as in the training data; there is no intercept."""
        return (_expand(codes, self.sources, self.levels) - self.centre) / self.scale

    def predictor(self, codes: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        # Not a matrix product, whose rounding depends on the other rows in the batch.
        return (self.matrix(codes) * coefficients).sum(axis=1)

    def table(self, coefficients: np.ndarray, covariance: np.ndarray) -> pd.DataFrame:
        """Estimates and standard errors in the covariates' own units.

        A coefficient more than there are terms is the intercept, and comes first.
        """
        names, to_units = list(self.names), np.diag(1 / self.scale)
        if len(coefficients) > len(names):
            names, to_units = ["(Intercept)", *names], np.diag([1, *(1 / self.scale)])
            to_units[0, 1:] = -self.centre / self.scale
        variance = np.maximum(np.sum((to_units @ covariance) * to_units, axis=1), 0)
        columns = {"estimate": to_units @ coefficients, "se": np.sqrt(variance)}
        return pd.DataFrame(columns, index=pd.Index(names, name="term"))


def independent_columns(standardised: np.ndarray) -> np.ndarray:
    """Marks the columns that those before them do not explain, by a Cholesky that skips."""
    correlation = standardised.T @ standardised / len(standardised)
    factor = np.zeros_like(correlation)
    for j in range(len(correlation)):
        residual = correlation[j:, j] - factor[j:, :j] @ factor[j, :j]
        if residual[0] > _COLLINEAR:
            factor[j:, j] = residual / np.sqrt(residual[0])
    return np.diag(factor) > 0


def _terms(encoding: Encoding, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    terms: list[tuple[str, int, int]] = []
    for j, column in enumerate(encoding.columns):
        if column.levels is None or len(column.levels) == 1:
            terms.append((str(column.name), j, -1))
        else:
            reference = codes[:, j].min()
            terms += [
                (f"{column.name}[{level}]", j, code)
                for code, level in enumerate(column.levels)
                if code != reference
            ]
    if len(terms) > MAX_TERMS:
        widest = max(encoding.columns, key=lambda column: len(column.levels or ()))
        remedy = f"Merge the levels of {widest.name!r}" if widest.levels else "Drop covariates"
        raise InputError(
            f"The covariates make {len(terms)} terms, and a linear model takes {MAX_TERMS}. "
            f"{remedy}, or use a forest."
        )
    names, sources, levels = zip(*terms, strict=True)
    return np.array(names, dtype=object), np.array(sources), np.array(levels)


def _expand(codes: np.ndarray, sources: np.ndarray, levels: np.ndarray) -> np.ndarray:
    values = codes[:, sources]
    return np.ascontiguousarray(np.where(levels < 0, values, values == levels))
