"""The standard errors of a linear regression on pseudo-values, in large and in small samples."""

from typing import NamedTuple

import numpy as np

from pvrf_sim.basics.clusters import cluster_sums
from pvrf_sim.models.linear_design import LinearDesign
from pvrf_sim.survival.entry import entry_influence
from pvrf_sim.survival.outcome import Outcome

# A row or cluster with a leverage this near 1 is fitted exactly, whatever its outcome.
_EXACT = 1e-9


class Errors(NamedTuple):
    """In the data's units. The last two are NaN for a coefficient that rests on one cluster."""

    se: np.ndarray
    se_small_sample: np.ndarray
    df: np.ndarray


def sandwich_errors(
    design: LinearDesign, matrix: np.ndarray, residuals: np.ndarray, outcome: Outcome
) -> Errors:
    """Each row of the matrix and of the residuals is multiplied by the root of its weight."""
    clusters = outcome.clusters
    # How much each row's response moves each coefficient.
    standardised = np.linalg.pinv(matrix).T
    residuals = residuals - matrix @ (residuals @ standardised)
    pulls = design.to_units(standardised)
    if clusters is None:
        leverage = np.einsum("ij,ij->i", matrix, standardised)
        exact = leverage > 1 - _EXACT
        inflated = residuals / np.sqrt(np.where(exact, np.inf, 1 - leverage))
        unchecked = np.sum(pulls[exact] ** 2, axis=0)
    else:
        inflated, unchecked = _by_cluster(matrix, residuals, pulls, clusters)
    from_entry = entry_influence(outcome, pulls * residuals[:, None])
    se, small_sample = (
        np.linalg.norm(cluster_sums(pulls * each[:, None] + from_entry, clusters), axis=0)
        for each in (residuals, inflated)
    )
    squares = cluster_sums(pulls**2, clusters)
    total = squares.sum(axis=0)
    # Satterthwaite's count of the rows or clusters that carry a coefficient, as of a rare level.
    most = len(pulls) - pulls.shape[1] if clusters is None else len(squares) - 1
    df = np.clip(1 / np.sum((squares / total) ** 2, axis=0) - 1, 1, max(most, 1))
    return Errors(se, *np.where(unchecked > _EXACT * total, np.nan, [small_sample, df]))


def _by_cluster(
    matrix: np.ndarray, residuals: np.ndarray, pulls: np.ndarray, clusters: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Bell and McCaffrey's residuals (CR2), and the squared pulls that no residual can check."""
    basis, order = np.linalg.qr(matrix)[0], np.argsort(clusters, kind="stable")
    inflated, unchecked = residuals.copy(), np.zeros(pulls.shape[1])
    for rows in np.split(order, np.flatnonzero(np.diff(clusters[order])) + 1):
        directions, lengths, _ = np.linalg.svd(basis[rows], full_matrices=False)
        exact = lengths**2 > 1 - _EXACT
        factors = 1 / np.sqrt(np.where(exact, np.inf, 1 - lengths**2))
        inflated[rows] += directions @ ((factors - 1) * (residuals[rows] @ directions))
        unchecked += np.sum((directions[:, exact].T @ pulls[rows]) ** 2, axis=0)
    return inflated, unchecked
