"""Standard errors and degrees of freedom from the rows' influence values or scores.

Influence values have the shape (n, k) for k estimates, include the rows' weights, and sum to 0.
``arms`` numbers the two contrasted arms 0 and 1, and any other 2.
"""

import numpy as np

from pvrf_sim.basics.clusters import cluster_sums, count_clusters

# From this many degrees of freedom on, the normal distribution replaces Student's t. Their 97.5%
# quantiles then differ by at most 0.6%.
_NORMAL_FROM = 200


def cluster_errors(
    influence: np.ndarray, counted: np.ndarray, clusters: np.ndarray | None
) -> np.ndarray:
    """The influence values summed by cluster and scaled, so that their squares sum to a variance.

    The small-sample scale is the square root of G / (G - 1), for the G clusters among the rows
    marked ``counted``. Without clusters, each row counts as one cluster.
    """
    count = np.count_nonzero(counted) if clusters is None else count_clusters(clusters[counted])
    return cluster_sums(influence, clusters) * np.sqrt(count / max(count - 1, 1))


def se_and_df(
    errors: np.ndarray, sizes: np.ndarray, arms: np.ndarray, clusters: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The standard error and Welch's degrees of freedom, from the result of ``cluster_errors``.

    Each arm's clusters, and the clusters that span arms, are separate samples. ``sizes`` gives the
    expected size of each row's influence; unequal sizes lower the effective sample size.
    """
    in_arms = cluster_sums(sizes[:, None] * (arms[:, None] == np.arange(3)), clusters)
    kinds = np.where(np.count_nonzero(in_arms, axis=1) == 1, in_arms.argmax(axis=1), 2)
    counts = np.array([[effective_size(in_arms[kinds == kind].sum(axis=1))] for kind in range(3)])
    variances = np.array([np.sum(errors[kinds == kind] ** 2, axis=0) for kind in range(3)])
    return np.sqrt(variances.sum(axis=0)), welch_df(variances, counts)


def welch_df(variances: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The Welch-Satterthwaite degrees of freedom of the sum of variances along the first axis."""
    spread = np.sum(variances**2 / np.maximum(counts - 1, 1), axis=0)
    square, df = variances.sum(axis=0) ** 2, np.full(np.shape(spread), np.inf)
    return np.divide(square, spread, out=df, where=square < _NORMAL_FROM * spread)[()]


def sandwich(covariance: np.ndarray, scores: np.ndarray, clusters: np.ndarray | None) -> np.ndarray:
    """The robust covariance, from the inverse information and each row's weighted score."""
    influence = cluster_sums(scores, clusters) @ covariance
    return influence.T @ influence


def design_effect(
    scores: np.ndarray, weights: np.ndarray | None, clusters: np.ndarray | None
) -> float:
    """The factor by which weights and clusters inflate the variance of a likelihood's gradient.

    ``scores`` holds each row's weighted score. A model that chooses its own terms or penalty
    divides its log-likelihood by this factor, or it would take noise for signal.
    """
    by_row = np.sum(scores**2, axis=1)
    nominal = by_row.sum() if weights is None else np.sum(by_row / np.where(weights, weights, 1))
    by_cluster = np.sum(cluster_sums(scores - scores.mean(axis=0), clusters) ** 2)
    return float(max(by_row.sum(), by_cluster) / nominal) if nominal > 0 else 1.0


def effective_size(weights: np.ndarray) -> float:
    """Kish's effective sample size of these weights."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0
