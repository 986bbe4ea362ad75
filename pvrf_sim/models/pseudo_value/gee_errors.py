"""The standard errors of a linear regression on pseudo-values, in large and in small samples."""

from typing import NamedTuple

import numpy as np

from pvrf_sim.basics.clusters import cluster_sums
from pvrf_sim.models.linear_design import LinearDesign
from pvrf_sim.survival.entry import entry_influence
from pvrf_sim.survival.outcome import Outcome

# A row or cluster with a leverage this near 1 is fitted exactly, whatever its outcome.
_LEVERAGE_TOLERANCE = 1e-9


class CoefficientErrors(NamedTuple):
    """The coefficients' sandwich errors, and the small-sample errors and degrees of freedom.

    The last two are NaN for a coefficient that one subject or cluster alone determines.
    """

    se: np.ndarray
    se_small_sample: np.ndarray
    df: np.ndarray


def sandwich_errors(
    design: LinearDesign, matrix: np.ndarray, residuals: np.ndarray, outcome: Outcome
) -> CoefficientErrors:
    """The robust standard errors of a least-squares fit, in the covariates' own units.

    Each row of ``matrix`` and ``residuals`` must be multiplied by the square root of its weight.
    """
    clusters = outcome.clusters
    # The pseudo-inverse holds the derivative of each coefficient with respect to each response.
    standardised = np.linalg.pinv(matrix).T
    residuals = residuals - matrix @ (residuals @ standardised)
    sensitivities = design.to_units(standardised)
    if clusters is None:
        leverage = np.einsum("ij,ij->i", matrix, standardised)
        exact = leverage > 1 - _LEVERAGE_TOLERANCE
        inflated = residuals / np.sqrt(np.where(exact, np.inf, 1 - leverage))
        unestimable = np.sum(sensitivities[exact] ** 2, axis=0)
    else:
        inflated, unestimable = _cr2_residuals(matrix, residuals, sensitivities, clusters)
    from_entry = entry_influence(outcome, sensitivities * residuals[:, None])
    se, small_sample = (
        np.linalg.norm(cluster_sums(sensitivities * each[:, None] + from_entry, clusters), axis=0)
        for each in (residuals, inflated)
    )
    squares = cluster_sums(sensitivities**2, clusters)
    total = squares.sum(axis=0)
    # Satterthwaite's degrees of freedom are few where few rows or clusters determine a coefficient,
    # as for a rare level.
    most = len(sensitivities) - sensitivities.shape[1] if clusters is None else len(squares) - 1
    df = np.clip(1 / np.sum((squares / total) ** 2, axis=0) - 1, 1, max(most, 1))
    return CoefficientErrors(
        se, *np.where(unestimable > _LEVERAGE_TOLERANCE * total, np.nan, [small_sample, df])
    )


def _cr2_residuals(
    matrix: np.ndarray, residuals: np.ndarray, sensitivities: np.ndarray, clusters: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Bell and McCaffrey's CR2 residuals, and the variance that they cannot estimate.

    The latter is, for each coefficient, the sum of its squared sensitivities in directions that a
    cluster fits exactly.
    """
    basis, order = np.linalg.qr(matrix)[0], np.argsort(clusters, kind="stable")
    inflated, unestimable = residuals.copy(), np.zeros(sensitivities.shape[1])
    for rows in np.split(order, np.flatnonzero(np.diff(clusters[order])) + 1):
        directions, lengths, _ = np.linalg.svd(basis[rows], full_matrices=False)
        exact = lengths**2 > 1 - _LEVERAGE_TOLERANCE
        factors = 1 / np.sqrt(np.where(exact, np.inf, 1 - lengths**2))
        inflated[rows] += directions @ ((factors - 1) * (residuals[rows] @ directions))
        unestimable += np.sum((directions[:, exact].T @ sensitivities[rows]) ** 2, axis=0)
    return inflated, unestimable
