"""The design matrix of the linear models: dummies, standardised and of full rank."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg.lapack import dpotrf

from pvrf_sim.basics.encoding import Encoding, levels_by_frequency
from pvrf_sim.basics.errors import InputError, Severity, WarningKind, listing
from pvrf_sim.models.dummy_coding import DummyCoding, varies
from pvrf_sim.models.imputation import Imputation
from pvrf_sim.survival.outcome import Outcome

COLLINEAR_TERMS = WarningKind("collinear_terms", Severity.NOTICE)
TOO_MANY_TERMS = WarningKind("too_many_terms")

MAX_TERMS = 2000
# A column is collinear when the columns before it leave less than this share of its variance.
_COLLINEAR = 1e-11
# A model of 10 terms or more is warned of if it has under 2 events, or under 4 rows, per term.
_MANY_TERMS, _EVENTS_PER_TERM, _ROWS_PER_TERM = 10, 2, 4
_FOR_WIDE_DATA = "or use ridge_cox, the ensemble or a forest"


class LinearForm(NamedTuple):
    """A model's predictions for some rows, as a function of one or more linear predictors."""

    terms: np.ndarray
    """Each covariate's part of each predictor, by (predictor, row, covariate)."""
    rmst: Callable[[np.ndarray], np.ndarray]
    """Turns predictors, by (predictor, row), into RMSTs by (row, horizon)."""


@dataclass(frozen=True)
class LinearDesign:
    """How covariates become a linear model's terms: imputed, dummy-coded, centred and scaled."""

    imputation: Imputation
    coding: DummyCoding
    centre: np.ndarray
    scale: np.ndarray

    @property
    def names(self) -> list[str]:
        return self.coding.names(self.imputation.encoding)

    @classmethod
    def fit(
        cls, encoding: Encoding, codes: np.ndarray, warn: bool = True, commonest_first: bool = False
    ) -> "LinearDesign":
        """The first level present is the reference. Constant and collinear terms are left out.

        If some of a category's dummies are collinear, its commonest level is the reference and its
        rarest are left out, so that predictions do not depend on the levels' names.
        ``commonest_first`` does so for every category, for a fit that may leave out terms itself.
        """
        imputation = Imputation.fit(encoding, codes)
        encoding, codes = imputation.encoding, imputation.apply(codes)
        by_frequency = set(range(codes.shape[1]) if commonest_first else ())
        while True:
            coding = _treatment_coding(encoding, codes, by_frequency)
            raw, sources = coding.matrix(codes), coding.sources
            centred = raw - (centre := raw.sum(axis=0) / len(raw))
            scale, is_varying = np.sqrt((centred**2).sum(axis=0) / len(raw)), varies(raw)
            kept = independent_columns(centred / np.where(is_varying, scale, np.inf))
            if kept.all():
                return cls(imputation, coding, centre, scale)
            partly_kept = {*sources[is_varying & ~kept].tolist()} & {*sources[kept].tolist()}
            if partly_kept <= by_frequency:
                break
            by_frequency |= partly_kept
        if len(codes) - 1 <= kept.sum() < (n_terms := is_varying.sum()):
            raise InputError(
                f"The covariates make {n_terms} terms, which {len(codes)} rows cannot tell "
                f"apart. Drop covariates, {_FOR_WIDE_DATA}."
            )
        if warn:
            COLLINEAR_TERMS.warn(
                f"Left out as constant or collinear: {listing(coding.only(~kept).names(encoding))}."
            )
        return cls(imputation, coding.only(kept), centre[kept], scale[kept])

    def warn_of_overfitting(self, outcome: Outcome) -> None:
        """Warns if a model without a penalty has too many terms for its events or its rows."""
        n_terms, n_rows = len(self.scale), len(outcome.event)
        n_events = np.count_nonzero(outcome.event)
        most_terms = min(n_events / _EVENTS_PER_TERM, n_rows / _ROWS_PER_TERM)
        if n_terms >= _MANY_TERMS and n_terms > most_terms:
            TOO_MANY_TERMS.warn(
                f"The model has {n_terms} terms for {n_events} events in {n_rows} rows, so it fits "
                "noise, and may predict new rows worse than no model does. Drop covariates, "
                f"{_FOR_WIDE_DATA}."
            )

    def matrix(self, codes: np.ndarray) -> np.ndarray:
        """The terms, centred and scaled as in the training data; there is no intercept."""
        return (self.coding.matrix(self.imputation.apply(codes)) - self.centre) / self.scale

    def predictor(self, codes: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        # A matrix product's rounding would depend on which other rows are predicted.
        return np.multiply(self.matrix(codes), coefficients, order="C").sum(axis=1)

    def by_covariate(self, codes: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Each covariate's part of ``predictor``, of the shape of ``codes``."""
        owners = np.append(np.arange(codes.shape[1]), self.imputation.indicated)[
            self.coding.sources
        ]
        parts = np.zeros(codes.shape[::-1])
        np.add.at(parts, owners, (self.matrix(codes) * coefficients).T)
        return parts.T

    def to_units(self, standardised: np.ndarray) -> np.ndarray:
        """Coefficients, along the last axis, in the covariates' own units.

        If there is one more coefficient than there are terms, the first is the intercept.
        """
        if standardised.shape[-1] == len(self.scale):
            return standardised / self.scale
        slopes = standardised[..., 1:] / self.scale
        return np.concatenate([standardised[..., :1] - slopes @ self.centre[:, None], slopes], -1)

    def table(self, columns: dict[str, np.ndarray]) -> pd.DataFrame:
        """A table of coefficients with a row for each term, and first for any intercept."""
        intercept = ["(Intercept)"] * (len(columns["estimate"]) - len(self.scale))
        return pd.DataFrame(columns, index=pd.Index([*intercept, *self.names], name="term"))


def independent_columns(standardised: np.ndarray) -> np.ndarray:
    """Marks the columns that are not collinear with earlier ones, by Cholesky factorisation."""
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


def _treatment_coding(encoding: Encoding, codes: np.ndarray, by_frequency: set[int]) -> DummyCoding:
    """Dummies for all levels but the first present, or but the commonest in ``by_frequency``."""

    def dummies(j: int, levels: tuple[Any, ...] | None) -> Any:
        if levels is None or len(levels) == 1:
            return None
        if j in by_frequency:
            return levels_by_frequency(codes[:, j])[1:]
        reference = codes[:, j].min()
        return [code for code in range(len(levels)) if code != reference]

    coding = DummyCoding.of(dummies(j, column.levels) for j, column in enumerate(encoding.columns))
    if (n_terms := len(coding.sources)) > MAX_TERMS:
        widest = max(encoding.columns, key=lambda column: len(column.levels or ()))
        remedy = f"Merge the levels of {widest.name!r}" if widest.levels else "Drop covariates"
        raise InputError(
            f"The covariates make {n_terms} terms, and a linear model takes {MAX_TERMS}. "
            f"{remedy}, {_FOR_WIDE_DATA}."
        )
    return coding
