"""The RMST from a Cox proportional hazards model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from pvrf_sim.basics.clusters import warn_of_few_clusters
from pvrf_sim.basics.encoding import Coded, Encoding
from pvrf_sim.basics.errors import WarningKind, listing
from pvrf_sim.models.base import FoldRows, SurvivalCurveModel
from pvrf_sim.models.hazard.cox_folds import predict_together
from pvrf_sim.models.hazard.curves import proportional_area
from pvrf_sim.models.hazard.partial_likelihood import CoxFit, fit_cox
from pvrf_sim.models.linear_design import LinearDesign, LinearForm
from pvrf_sim.survival.horizon import as_horizons
from pvrf_sim.survival.outcome import Outcome

INFINITE_COEFFICIENT = WarningKind("infinite_coefficient")


class CoxRMST(SurvivalCurveModel):
    """E[min(T, tau) | X] as the exact area under a Cox model's step survival curve.

    Every covariate is a main effect. Ties follow Efron, in the fit and in the baseline hazard,
    as in R. Competing events get a Cox model of their own.

    Parameters
    ----------
    tau : float or sequence of float
        The horizons.

    Attributes
    ----------
    coefficients_ : data frame
        The log hazard ratios of the event of interest, as ``estimate``, and their ``se``, which is
        robust where the outcome has weights or clusters.

    Examples
    --------
    >>> import pvrf_sim as pv
    >>> from lifelines.datasets import load_rossi
    >>> data = load_rossi()
    >>> X, y = data[["fin", "age", "prio"]], pv.survival_outcome(data["week"], data["arrest"])
    >>> model = pv.CoxRMST(tau=52).fit(X, y)
    >>> model.predict(X[:3]).round(1)
    array([46.4, 37.8, 32.8])
    """

    takes_entry = takes_weights = takes_clusters = True

    def __init__(self, tau: Any) -> None:
        self.tau = tau

    @property
    def coefficients_(self) -> pd.DataFrame:
        check_is_fitted(self)
        return coefficient_table(self._design, self._fits[0])

    def predict_folds(
        self, rows: Coded, outcome: Outcome, folds: FoldRows, versions: np.ndarray
    ) -> list[np.ndarray | None]:
        return predict_together(rows, outcome, folds, versions, as_horizons(self.tau))

    def linear_form(self, codes: np.ndarray) -> LinearForm:
        """Each covariate's contribution to the linear predictor of each cause-specific model."""

        def rmst(predictors: np.ndarray) -> np.ndarray:
            causes = list(zip(predictors, (fit.baselines[0] for fit in self._fits), strict=True))
            return np.column_stack([proportional_area(causes, tau) for tau in self.horizons_])

        terms = [self._design.by_covariate(codes, fit.coefficients) for fit in self._fits]
        return LinearForm(np.array(terms), rmst)

    def _fit(self, codes: np.ndarray, outcome: Outcome) -> None:
        self._design, self._fits = fit_main_effects(self.encoding_, codes, outcome)

    def _restricted_mean(self, codes: np.ndarray, tau: float) -> np.ndarray:
        causes = [
            (self._design.predictor(codes, fit.coefficients), fit.baselines[0])
            for fit in self._fits
        ]
        return proportional_area(causes, tau)


def fit_main_effects(
    encoding: Encoding, codes: np.ndarray, outcome: Outcome
) -> tuple[LinearDesign, list[CoxFit]]:
    """A Cox model of all covariates for the event, and another for any competing event."""

    def fit_causes(design: LinearDesign) -> list[CoxFit]:
        matrix = design.matrix(codes)
        parts = outcome.entry, outcome.weights_if_any, outcome.clusters
        return [fit_cox(matrix, outcome.time, event, *parts) for event in outcome.causes]

    fits = fit_causes(design := LinearDesign.fit(encoding, codes))
    if not all(fit.usable.all() for fit in fits):
        # A level that is in no risk set gets the reference level's hazard. Taking the commonest
        # level as the reference keeps that hazard from depending on the levels' names.
        design = LinearDesign.fit(encoding, codes, warn=False, commonest_first=True)
        fits = fit_causes(design)
    warn_of_few_clusters(outcome.clusters)
    design.warn_of_overfitting(outcome)
    for fit, events in zip(fits, ("events", "competing events"), strict=False):
        warn_of_infinite(design.names, fit.unbounded, events)
    return design, fits


def coefficient_table(design: LinearDesign, fit: CoxFit) -> pd.DataFrame:
    return design.table(
        {"estimate": design.to_units(fit.coefficients), "se": design.to_units(fit.se)}
    )


def warn_of_infinite(names: Sequence[str], unbounded: np.ndarray, events: str = "events") -> None:
    """Warns that the coefficients marked ``unbounded`` may be infinite (monotone likelihood)."""
    if unbounded.any():
        INFINITE_COEFFICIENT.warn(
            f"The coefficient of {listing(np.array(names)[unbounded])} may be infinite: "
            f"a level has no {events}, or a covariate separates them.",
            about=events,
        )
