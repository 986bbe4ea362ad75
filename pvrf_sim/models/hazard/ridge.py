"""The RMST from a Cox model whose coefficients are all shrunk toward 0."""

from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.basics.encoding import EncodedColumn, Encoding, levels_by_frequency
from pvrf_sim.basics.errors import InputError
from pvrf_sim.basics.influence import design_effect
from pvrf_sim.models.base import SurvivalCurveModel
from pvrf_sim.models.dummy_coding import DummyCoding, varies
from pvrf_sim.models.hazard.curves import Baseline, proportional_area
from pvrf_sim.models.hazard.partial_likelihood import Stratum
from pvrf_sim.models.imputation import Imputation
from pvrf_sim.models.linear_design import LinearDesign
from pvrf_sim.models.newton import Evaluation, maximise
from pvrf_sim.survival.outcome import Outcome

# Only this many of a covariate's commonest levels get a coefficient, so that an identifier column
# cannot exhaust the memory. The coefficient of all rarer levels is 0.
_MAX_LEVELS = 100
# The grid of ridge penalties, each expressed as the prior variance of the linear predictor.
_PRIOR_VARIANCES = np.logspace(-4, 2, 61)
# The search for the ridge penalty starts at index 35 of the grid, and makes at most 10 fits.
_FIRST_GUESS, _MAX_ROUNDS = 35, 10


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
        self._fits = [_fit_ridge(matrix, outcome, e, self.penalty) for e in outcome.causes]
        estimates = self._design.to_units(self._fits[0].coefficients)
        self.coefficients_ = self._design.table({"estimate": estimates})
        self.penalty_ = self._fits[0].penalty

    def _restricted_mean(self, codes: np.ndarray, tau: float) -> np.ndarray:
        causes = [
            (self._design.predictor(codes, fit.coefficients), fit.baseline) for fit in self._fits
        ]
        return proportional_area(causes, tau)


def _design(encoding: Encoding, codes: np.ndarray, weights: np.ndarray | None) -> LinearDesign:
    """The standardised design for ridge regression, which keeps collinear and constant terms."""
    imputation = Imputation.fit(encoding, codes, has_reference=False)
    filled = imputation.apply(codes)
    coding = DummyCoding.of(map(_levels_with_terms, imputation.encoding.columns, filled.T))
    raw = coding.matrix(filled)
    centre = np.average(raw, axis=0, weights=weights)
    scale = np.sqrt(np.average((raw - centre) ** 2, axis=0, weights=weights))
    return LinearDesign(imputation, coding, centre, np.where(varies(raw), scale, np.inf))


def _levels_with_terms(column: EncodedColumn, codes: np.ndarray) -> np.ndarray | None:
    """The levels that get a dummy: the commonest, or one of two. None for a numeric covariate."""
    if column.levels is None:
        return None
    common = np.sort(levels_by_frequency(codes)[:_MAX_LEVELS])
    return common[1:] if len(common) == 2 else common


class _RidgeFit(NamedTuple):
    """A ridge Cox fit. ``penalty`` is glmnet's lambda: the prior precision divided by n."""

    coefficients: np.ndarray
    baseline: Baseline
    penalty: float


def _fit_ridge(
    matrix: np.ndarray, outcome: Outcome, event: np.ndarray, penalty: float | None
) -> _RidgeFit:
    """The ridge fit for one kind of event. A penalty of None is chosen from the data."""
    n_rows, n_terms = matrix.shape
    narrow, widened = _reduced_basis(matrix)
    parts = outcome.entry, outcome.weights_if_any, outcome.clusters
    stratum, start = Stratum(narrow, outcome.time, event, *parts), np.zeros(narrow.shape[1])
    if penalty is None:
        precision, coefficients = _best_precision(
            stratum, max(n_terms, 1) / _PRIOR_VARIANCES, start
        )
    else:
        precision = penalty * n_rows
        coefficients = _maximum(stratum, precision, start)
    return _RidgeFit(widened(coefficients), stratum.baseline(coefficients), precision / n_rows)


def _reduced_basis(matrix: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """A rotated design with no more columns than rows, and the map back from its coefficients.

    The penalty is the same after a rotation, and the solution lies in the span of the rows. So
    nothing is lost, and the time is linear in the number of columns.
    """
    if matrix.shape[1] <= len(matrix):
        return matrix, lambda coefficients: coefficients
    squares, vectors = np.linalg.eigh(matrix @ matrix.T)
    kept = squares > 1e-12 * squares[-1]
    lengths, vectors = np.sqrt(squares[kept]), vectors[:, kept]
    return vectors * lengths, lambda coefficients: vectors @ (coefficients / lengths) @ matrix


def _best_precision(
    stratum: Stratum, precisions: np.ndarray, coefficients: np.ndarray
) -> tuple[float, np.ndarray]:
    """The prior precision with the highest marginal likelihood, and the coefficients under it.

    Each round uses Laplace's approximation around the previous round's fit.
    """
    tried: list[int] = []
    best = _FIRST_GUESS
    while best not in tried and len(tried) < _MAX_ROUNDS:
        tried.append(best)
        coefficients = _maximum(stratum, precisions[best], coefficients)
        gradient, information = stratum.at(coefficients).derivatives()
        eigenvalues, directions = np.linalg.eigh(information)
        score = (gradient + information @ coefficients) @ directions
        ratios = np.maximum(eigenvalues, 0) / precisions[:, None]
        squares = score**2
        if stratum.weights is not None or stratum.clusters is not None:
            squares /= design_effect(
                stratum.scores(coefficients), stratum.weights, stratum.clusters
            )
        evidence = squares / precisions[:, None] / (1 + ratios) - np.log1p(ratios)
        best = int(np.argmax(evidence.sum(axis=1)))
    return float(precisions[tried[-1]]), coefficients


def _maximum(stratum: Stratum, precision: float, start: np.ndarray) -> np.ndarray:
    """The coefficients that maximise the partial likelihood under a prior of this precision."""

    def objective(coefficients: np.ndarray) -> Evaluation:
        point = stratum.at(coefficients)

        def derivatives() -> tuple[np.ndarray, np.ndarray]:
            gradient, information = point.derivatives()
            return gradient - precision * coefficients, information + precision * np.eye(len(start))

        return Evaluation(point.value - precision * (coefficients @ coefficients) / 2, derivatives)

    return maximise(objective, start, "ridge Cox model").coefficients
