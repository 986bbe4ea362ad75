"""What weights and clusters do to the variance of a likelihood's gradient.

``scores`` has each row's part of that gradient, with the row's weight in it.
"""

import numpy as np

from pvrf_sim.basics.clusters import cluster_sums


def sandwich(covariance: np.ndarray, scores: np.ndarray, clusters: np.ndarray | None) -> np.ndarray:
    """The robust covariance, from the inverse of the information."""
    influence = cluster_sums(scores, clusters) @ covariance
    return influence.T @ influence


def design_effect(
    scores: np.ndarray, weights: np.ndarray | None, clusters: np.ndarray | None
) -> float:
    """The factor by which a weighted likelihood overstates its evidence, over all columns.

    A model that chooses its own terms or penalty divides by it, or would take noise for signal.
    """
    by_row = np.sum(scores**2, axis=1)
    claimed = by_row.sum() if weights is None else np.sum(by_row / np.where(weights, weights, 1))
    by_cluster = np.sum(cluster_sums(scores - scores.mean(axis=0), clusters) ** 2)
    return float(max(by_row.sum(), by_cluster) / claimed) if claimed > 0 else 1.0
