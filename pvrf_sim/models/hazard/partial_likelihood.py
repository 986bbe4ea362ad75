"""The maximum of Cox's partial likelihood, in one stratum or several."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pvrf_sim.models.hazard.curves import Baseline
from pvrf_sim.models.hazard.stratum import Stratum
from pvrf_sim.models.linear_design import independent_columns
from pvrf_sim.models.newton import Point, maximise
from pvrf_sim.models.robust import sandwich


class CoxFit(NamedTuple):
    """A term that no risk set varies in is not ``usable``. It is 0, and ``unbounded``."""

    coefficients: np.ndarray
    usable: np.ndarray
    covariance: np.ndarray
    """Of the usable terms. It is robust where there are weights or clusters."""
    unbounded: np.ndarray
    baselines: tuple[Baseline, ...]
    """One for each stratum."""
    likelihood_ratio: float
    """Twice the gain in log-likelihood over the model without terms."""

    @property
    def df(self) -> int:
        return len(self.covariance)

    @property
    def se(self) -> np.ndarray:
        se = np.full(len(self.usable), np.inf)
        se[self.usable] = np.sqrt(np.diag(self.covariance))
        return se


def fit_cox(
    matrix: np.ndarray,
    time: np.ndarray,
    event: np.ndarray,
    entry: np.ndarray | None = None,
    weights: np.ndarray | None = None,
    clusters: np.ndarray | None = None,
) -> CoxFit:
    return fit_strata([Stratum(matrix, time, event, entry, weights, clusters)])


def fit_strata(strata: Sequence[Stratum]) -> CoxFit:
    """The columns are standardised, and every stratum has an event."""
    centred = [each.columns - each.columns.mean(axis=1, keepdims=True) for each in strata]
    at_risk = np.concatenate(centred, axis=1).T
    usable = independent_columns(at_risk)

    def with_zeros(values: np.ndarray) -> np.ndarray:
        full = np.zeros(len(usable), dtype=values.dtype)
        full[usable] = values
        return full

    def objective(coefficients: np.ndarray) -> Point:
        points = [stratum.at(with_zeros(coefficients)) for stratum in strata]

        def derivatives() -> tuple[np.ndarray, np.ndarray]:
            gradients, informations = zip(*(point.derivatives() for point in points), strict=True)
            return np.sum(gradients, 0)[usable], np.sum(informations, 0)[np.ix_(usable, usable)]

        return Point(sum(point.value for point in points), derivatives)

    is_simple = len(strata) == 1 and usable.all()
    start = np.zeros(usable.sum())
    maximum = maximise(strata[0].at if is_simple else objective, start, "Cox model")
    coefficients, covariance = with_zeros(maximum.coefficients), maximum.covariance
    if any(each.weights is not None or each.clusters is not None for each in strata):
        scores = np.vstack([each.scores(coefficients)[:, usable] for each in strata])
        clusters = [each.clusters for each in strata if each.clusters is not None]
        covariance = sandwich(covariance, scores, np.concatenate(clusters) if clusters else None)
    return CoxFit(
        coefficients,
        usable,
        covariance,
        unbounded=with_zeros(maximum.unbounded(at_risk[:, usable])) | ~usable,
        baselines=tuple(stratum.baseline(coefficients) for stratum in strata),
        likelihood_ratio=max(2 * maximum.gain, 0.0),
    )
