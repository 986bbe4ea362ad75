"""The design matrix of the linear models: dummies, standardised and of full rank."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg.lapack import dpotrf

from pvrf_sim.basics.encoding import Encoding, levels_by_frequency
from pvrf_sim.basics.errors import InputError, Severity, WarningKind, listing
from pvrf_sim.models.imputation import Imputation
from pvrf_sim.survival.outcome import Outcome

COLLINEAR_TERMS = WarningKind("collinear_terms", Severity.NOTICE)
TOO_MANY_TERMS = WarningKind("too_many_terms")

MAX_TERMS = 2000
# A column is collinear when the columns before it leave less than this share of its variance.
_COLLINEAR = 1e-11
_MANY_TERMS, _EVENTS_A_TERM, _ROWS_A_TERM = 10, 2, 4
_FOR_WIDE_DATA = "or use ridge_cox, the ensemble or a forest"


class LinearForm(NamedTuple):
    """A model's predictions for some rows, as a function of one or more linear predictors."""

    terms: np.ndarray
    """Each covariate's part of each predictor, by (predictor, row, covariate)."""
    rmst: Callable[[np.ndarray], np.ndarray]
    """Turns predictors, by (predictor, row), into RMSTs by (row, horizon)."""


@dataclass(frozen=True)
class LinearDesign:
    """Term j is column ``sources[j]`` of the filled codes, or its dummy if ``levels[j]`` >= 0."""

    fill: Imputation
    names: tuple[str, ...]
    sources: np.ndarray
    levels: np.ndarray
    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def fit(
        cls, encoding: Encoding, codes: np.ndarray, warn: bool = True, commonest_first: bool = False
    ) -> "LinearDesign":
        """The first level present is the reference. Constant and collinear terms are left out.

        Where that takes some of a category's levels, its rarest go, and its commonest is the
        reference. Predictions would otherwise depend on the levels' names. ``commonest_first``
        gives every category that order, for a fit that may leave out terms itself.
        """
        fill = Imputation.fit(encoding, codes)
        codes, by_frequency = (
            fill.apply(codes),
            set(range(codes.shape[1]) if commonest_first else ()),
        )
        while True:
            names, sources, levels = _terms(fill.encoding, codes, by_frequency)
            raw = _expand(codes, sources, levels)
            centred = raw - (centre := raw.sum(axis=0) / len(raw))
            scale = np.sqrt((centred**2).sum(axis=0) / len(raw))
            # Rounding alone makes a column such as 0.1 + 0.2, 0.3 vary.
            varies = raw.max(axis=0) - raw.min(axis=0) > 1e-14 * np.abs(centre)
            kept = independent_columns(centred / np.where(varies, scale, np.inf))
            if kept.all():
                return cls(fill, tuple(names), sources, levels, centre, scale)
            partly_kept = {*sources[varies & ~kept].tolist()} & {*sources[kept].tolist()}
            if partly_kept <= by_frequency:
                break
            by_frequency |= partly_kept
        if kept.sum() >= len(codes) - 1 and varies.sum() > kept.sum():
            raise InputError(
                f"The covariates make {varies.sum()} terms, which {len(codes)} rows cannot tell "
                f"apart. Drop covariates, {_FOR_WIDE_DATA}."
            )
        if warn:
            COLLINEAR_TERMS.warn(f"Left out as constant or collinear: {listing(names[~kept])}.")
        return cls(fill, tuple(names[kept]), sources[kept], levels[kept], centre[kept], scale[kept])

    def warn_of_overfitting(self, outcome: Outcome) -> None:
        """For a model without a penalty."""
        n_terms, n_rows = len(self.names), len(outcome.event)
        n_events = np.count_nonzero(outcome.event)
        bearable = min(n_events / _EVENTS_A_TERM, n_rows / _ROWS_A_TERM)
        if n_terms >= _MANY_TERMS and n_terms > bearable:
            TOO_MANY_TERMS.warn(
                f"The model has {n_terms} terms for {n_events} events in {n_rows} rows, so it fits "
                "noise, and may predict new rows worse than no model does. Drop covariates, "
                f"{_FOR_WIDE_DATA}."
            )

    def matrix(self, codes: np.ndarray) -> np.ndarray:
        """The terms, centred and scaled as in the training data; there is no intercept."""
        return (
            _expand(self.fill.apply(codes), self.sources, self.levels) - self.centre
        ) / self.scale

    def predictor(self, codes: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        # Not a matrix product, whose rounding depends on the other rows in the batch.
        return np.multiply(self.matrix(codes), coefficients, order="C").sum(axis=1)

    def by_covariate(self, codes: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Each covariate's part of ``predictor``, of the shape of ``codes``."""
        owners = np.append(np.arange(codes.shape[1]), self.fill.indicated)[self.sources]
        parts = np.zeros(codes.shape[::-1])
        np.add.at(parts, owners, (self.matrix(codes) * coefficients).T)
        return parts.T

    def to_units(self, standardised: np.ndarray) -> np.ndarray:
        """Coefficients, along the last axis, in the covariates' own units.

        A coefficient more than there are terms is the intercept, and comes first.
        """
        if standardised.shape[-1] == len(self.names):
            return standardised / self.scale
        slopes = standardised[..., 1:] / self.scale
        return np.concatenate([standardised[..., :1] - slopes @ self.centre[:, None], slopes], -1)

    def table(self, columns: dict[str, np.ndarray]) -> pd.DataFrame:
        """A row a term, after the intercept where the columns have one."""
        intercept = ["(Intercept)"] * (len(columns["estimate"]) - len(self.names))
        return pd.DataFrame(columns, index=pd.Index([*intercept, *self.names], name="term"))


def independent_columns(standardised: np.ndarray) -> np.ndarray:
    """Marks the columns that those before them do not explain, by a Cholesky that skips."""
    correlation = standardised.T @ standardised / len(standardised)
    upper, failed = dpotrf(correlation)
    if not failed and (independent := upper.diagonal() ** 2 > _COLLINEAR).all():
        return independent
    factor = np.zeros_like(correlation)
    for j in range(len(correlation)):
        residual = correlation[j:, j] - factor[j:, :j] @ factor[j, :j]
        if residual[0] > _COLLINEAR:
            factor[j:, j] = residual / np.sqrt(residual[0])
    return np.diag(factor) > 0


def _terms(
    encoding: Encoding, codes: np.ndarray, by_frequency: set[int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    terms: list[tuple[str, int, int]] = []
    for j, column in enumerate(encoding.columns):
        if column.levels is None or len(column.levels) == 1:
            terms.append((str(column.name), j, -1))
        elif j in by_frequency:
            others = levels_by_frequency(codes[:, j])[1:]
            terms += [(f"{column.name}[{column.levels[code]}]", j, code) for code in others]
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
            f"{remedy}, {_FOR_WIDE_DATA}."
        )
    names, sources, levels = zip(*terms, strict=True)
    return np.array(names, dtype=object), np.array(sources), np.array(levels)


def _expand(codes: np.ndarray, sources: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Column by column in memory, where numpy works on a narrow matrix several times as fast."""
    values = codes.T[sources].T
    return values if levels.max(initial=-1) < 0 else np.where(levels < 0, values, values == levels)
