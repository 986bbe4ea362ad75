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
# A column counts as collinear if the earlier columns leave less than this share of its variance
# unexplained.
_COLLINEAR = 1e-11
# A model with at least 10 terms gets an overfitting warning if it has fewer than 2 events or 4 rows
# per term.
_MANY_TERMS, _EVENTS_PER_TERM, _ROWS_PER_TERM = 10, 2, 4
_FOR_WIDE_DATA = "or use ridge_cox, the ensemble or a forest"


class LinearForm(NamedTuple):
    """A model's predictions for some rows, as a function of one or more linear predictors."""

    terms: np.ndarray
    """Each covariate's contribution to each linear predictor: (predictors, rows, covariates)."""
    rmst: Callable[[np.ndarray], np.ndarray]
    """Converts linear predictors (predictors, rows) to RMSTs (rows, horizons)."""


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
        """Learns the dummy coding and scaling, and drops constant and collinear terms.

        The reference level is the first that occurs in the data, in the order of the levels. If
        some of a covariate's dummies are collinear, its commonest level is the reference and its
        rarest are dropped, so that predictions do not depend on the levels' names.
        ``commonest_first`` does so for every covariate, for a model that may drop terms itself.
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
        # A matrix product is avoided, since its rounding would make a row's prediction depend on
        # which other rows are predicted with it.
        return np.multiply(self.matrix(codes), coefficients, order="C").sum(axis=1)

    def by_covariate(self, codes: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Each covariate's contribution to the linear predictor, of shape (rows, covariates)."""
        owners = np.append(np.arange(codes.shape[1]), self.imputation.indicated)[
            self.coding.sources
        ]
        parts = np.zeros(codes.shape[::-1])
        np.add.at(parts, owners, (self.matrix(codes) * coefficients).T)
        return parts.T

    def to_units(self, standardised: np.ndarray) -> np.ndarray:
        """Converts standardised coefficients (on the last axis) to the covariates' own units.

        If there is one more coefficient than there are terms, the first is the intercept.
        """
        if standardised.shape[-1] == len(self.scale):
            return standardised / self.scale
        slopes = standardised[..., 1:] / self.scale
        return np.concatenate([standardised[..., :1] - slopes @ self.centre[:, None], slopes], -1)

    def table(self, columns: dict[str, np.ndarray]) -> pd.DataFrame:
        """A table of coefficients with a row for each term, after any intercept's row."""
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
    """Dummy coding whose reference is the lowest level present in each categorical covariate.

    For the columns in ``by_frequency``, the reference is the commonest level instead.
    """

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
