"""The RMST from a Cox model whose coefficients are all shrunk toward 0."""

from collections.abc import Iterator
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from pvrf_sim.basics.encoding import Encoding, levels_by_frequency
from pvrf_sim.basics.errors import InputError
from pvrf_sim.models.base import SurvivalCurveModel
from pvrf_sim.models.hazard.curves import proportional_area
from pvrf_sim.models.hazard.ridge.likelihood import fit_ridge
from pvrf_sim.models.imputation import Imputation
from pvrf_sim.models.linear_design import LinearDesign
from pvrf_sim.survival.outcome import Outcome

# Rarer levels of a category share one coefficient of 0, so an identifier cannot fill the memory.
_MAX_LEVELS = 100


class RidgeCoxRMST(SurvivalCurveModel):
    """E[min(T, tau) | X] as the area under the survival curve of a Cox model with a ridge penalty.

    The fit maximises the log partial likelihood, divided by the number of rows, less ``penalty``
    times half the sum of the squared coefficients of the standardised terms. That is glmnet's
    model with ``alpha = 0``, but for ties, which follow Efron. There may be far more columns than
    rows. A category of three or more levels has a term for each of its 100 commonest, and so no
    reference level. Competing events get a model of their own. Nothing is random.

    Parameters
    ----------
    tau : float or sequence of float
        The horizons.
    penalty : float, optional
        glmnet's ``lambda``, above 0. By default, the value with the highest marginal likelihood.

    Attributes
    ----------
    coefficients_ : data frame
        The shrunk log hazard ratios of the event of interest, as ``estimate``, in the covariates'
        own units. They are biased on purpose, and have no standard errors.
    penalty_ : float
        The penalty used for the event of interest.

    Examples
    --------
    >>> import pvrf_sim as pv
    >>> from lifelines.datasets import load_rossi
    >>> data = load_rossi()
    >>> X, y = data[["fin", "age", "prio"]], pv.survival_outcome(data["week"], data["arrest"])
    >>> model = pv.RidgeCoxRMST(tau=52).fit(X, y)
    >>> model.predict(X[:3]).round(1)
    array([46.2, 38.7, 34.1])
    """

    takes_entry = takes_weights = takes_clusters = True

    def __init__(self, tau: Any, *, penalty: float | None = None) -> None:
        self.tau = tau
        self.penalty = penalty

    def _check_parameters(self, n_rows: int, n_columns: int) -> None:
        penalty = self.penalty
        if not (penalty is None or (isinstance(penalty, Real) and 0 < penalty < np.inf)):
            raise InputError(
                f"penalty must be a number above 0, or None to choose it, not {penalty!r}. "
                "The model without a penalty is cox."
            )

    def _fit(self, codes: np.ndarray, outcome: Outcome) -> None:
        self._design = _design(self.encoding_, codes, outcome.weights_if_any)
        matrix = self._design.matrix(codes)
        self._fits = [fit_ridge(matrix, outcome, e, self.penalty) for e in outcome.causes]
        estimates = self._design.to_units(self._fits[0].coefficients)
        self.coefficients_ = self._design.table({"estimate": estimates})
        self.penalty_ = self._fits[0].penalty

    def _restricted_mean(self, codes: np.ndarray, tau: float) -> np.ndarray:
        causes = [
            (self._design.predictor(codes, fit.coefficients), fit.baseline) for fit in self._fits
        ]
        return proportional_area(causes, tau)


def _design(encoding: Encoding, codes: np.ndarray, weights: np.ndarray | None) -> LinearDesign:
    """Collinear terms stay, and share their effect. A constant one is scaled to 0."""
    fill = Imputation.fit(encoding, codes, has_reference=False)
    names, sources, levels = zip(*_terms(fill.encoding, fill.apply(codes)), strict=True)
    unscaled = LinearDesign(
        fill, names, np.array(sources), np.array(levels), np.zeros(len(names)), np.ones(len(names))
    )
    raw = unscaled.matrix(codes)
    centre = np.average(raw, axis=0, weights=weights)
    scale = np.sqrt(np.average((raw - centre) ** 2, axis=0, weights=weights))
    varies = np.ptp(raw, axis=0) > 1e-14 * np.abs(centre)  # by more than rounding
    return replace(unscaled, centre=centre, scale=np.where(varies, scale, np.inf))


def _terms(encoding: Encoding, codes: np.ndarray) -> Iterator[tuple[str, int, int]]:
    for j, column in enumerate(encoding.columns):
        if column.levels is None:
            yield str(column.name), j, -1
            continue
        common = np.sort(levels_by_frequency(codes[:, j])[:_MAX_LEVELS])
        for code in common[1:] if len(common) == 2 else common:
            yield f"{column.name}[{column.levels[code]}]", j, code
