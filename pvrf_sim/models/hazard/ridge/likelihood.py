"""The maximum of a penalised partial likelihood, and the penalty that the data favour."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pvrf_sim.models.hazard.curves import Baseline
from pvrf_sim.models.hazard.partial_likelihood import Stratum
from pvrf_sim.models.newton import Evaluation, maximise
from pvrf_sim.models.robust import design_effect
from pvrf_sim.survival.outcome import Outcome

# The penalties tried, as the variance that each one's normal prior gives the linear predictor.
_PRIOR_VARIANCES = np.logspace(-4, 2, 61)
_FIRST_GUESS = 35
_MAX_ROUNDS = 10


class RidgeFit(NamedTuple):
    """``penalty`` is glmnet's lambda: the prior's precision, divided by the number of rows."""

    coefficients: np.ndarray
    baseline: Baseline
    penalty: float


def fit_ridge(
    matrix: np.ndarray, outcome: Outcome, event: np.ndarray, penalty: float | None
) -> RidgeFit:
    """The columns are standardised. A penalty of None is chosen from the data."""
    n_rows, n_terms = matrix.shape
    narrow, widened = _narrowed(matrix)
    parts = outcome.entry, outcome.weights_if_any, outcome.clusters
    stratum, start = Stratum(narrow, outcome.time, event, *parts), np.zeros(narrow.shape[1])
    if penalty is None:
        precision, coefficients = _likeliest(stratum, max(n_terms, 1) / _PRIOR_VARIANCES, start)
    else:
        precision = penalty * n_rows
        coefficients = _maximum(stratum, precision, start)
    return RidgeFit(widened(coefficients), stratum.baseline(coefficients), precision / n_rows)


def _narrowed(matrix: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """No more columns than rows, and the way back from their coefficients.

    The penalty is the same after a rotation, and the solution lies in the span of the rows. So
    nothing is lost, and the time is linear in the number of columns.
    """
    if matrix.shape[1] <= len(matrix):
        return matrix, lambda coefficients: coefficients
    squares, vectors = np.linalg.eigh(matrix @ matrix.T)
    kept = squares > 1e-12 * squares[-1]
    lengths, vectors = np.sqrt(squares[kept]), vectors[:, kept]
    return vectors * lengths, lambda coefficients: vectors @ (coefficients / lengths) @ matrix


def _likeliest(
    stratum: Stratum, precisions: np.ndarray, coefficients: np.ndarray
) -> tuple[float, np.ndarray]:
    """The precision with the highest marginal likelihood, and the coefficients there.

    Each round takes the likelihood to be normal about the last round's fit.
    """
    tried: list[int] = []
    best = _FIRST_GUESS
    while best not in tried and len(tried) < _MAX_ROUNDS:
        tried.append(best)
        coefficients = _maximum(stratum, precisions[best], coefficients)
        gradient, information = stratum.at(coefficients).derivatives()
        known, directions = np.linalg.eigh(information)
        score = (gradient + information @ coefficients) @ directions
        ratios = np.maximum(known, 0) / precisions[:, None]
        squares = score**2 / _design_effect(stratum, coefficients)
        evidence = squares / precisions[:, None] / (1 + ratios) - np.log1p(ratios)
        best = int(np.argmax(evidence.sum(axis=1)))
    return float(precisions[tried[-1]]), coefficients


def _design_effect(stratum: Stratum, coefficients: np.ndarray) -> float:
    if stratum.weights is None and stratum.clusters is None:
        return 1.0
    return design_effect(stratum.scores(coefficients), stratum.weights, stratum.clusters)


def _maximum(stratum: Stratum, precision: float, start: np.ndarray) -> np.ndarray:
    def objective(coefficients: np.ndarray) -> Evaluation:
        point = stratum.at(coefficients)

        def derivatives() -> tuple[np.ndarray, np.ndarray]:
            gradient, information = point.derivatives()
            return gradient - precision * coefficients, information + precision * np.eye(len(start))

        return Evaluation(point.value - precision * (coefficients @ coefficients) / 2, derivatives)

    return maximise(objective, start, "ridge Cox model").coefficients
