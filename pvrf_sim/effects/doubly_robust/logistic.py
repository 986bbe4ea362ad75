"""The logistic regression behind the default propensity."""

from functools import partial

import numpy as np
from scipy.linalg import helmert

from pvrf_sim.basics.clusters import cluster_sums
from pvrf_sim.models.dummy_coding import varies
from pvrf_sim.models.newton import Evaluation, maximise


def logistic_probabilities(
    X: np.ndarray, classes: np.ndarray, weights: np.ndarray, clusters: np.ndarray | None = None
) -> np.ndarray:
    """Each row's probability of each class, from a multinomial logistic regression.

    The terms are standardised and have a ridge penalty of 1, as is scikit-learn's default. That is
    just enough to keep a rare level from separating the arms.
    """
    terms = (X - X.mean(axis=0)) / np.where(varies(X), X.std(axis=0), np.inf)
    observed = np.unique(classes)[:, None] == classes
    if clusters is not None:
        terms /= np.sqrt(_design_effects(terms, observed, weights, clusters))
    # With more terms than rows, the ridge solution lies in the row space, so the terms are
    # projected on a basis of that space to reduce their number.
    if X.shape[1] > len(X):
        terms = terms @ np.linalg.qr(terms.T)[0]
    # Two classes need one logit. Three or more get a logit each, constrained to sum to 0.
    basis = np.array([[0.0, 1.0]]) if len(observed) == 2 else helmert(len(observed))
    matrix = np.column_stack([np.ones(len(X)), terms])
    objective = partial(_penalised_likelihood, matrix, observed, weights, basis)
    found = maximise(objective, np.zeros(len(basis) * matrix.shape[1]), "propensity model")
    return np.exp(_log_probabilities(matrix, basis, found.coefficients)).T


def _design_effects(
    terms: np.ndarray, observed: np.ndarray, weights: np.ndarray, clusters: np.ndarray
) -> np.ndarray:
    """Each term's design effect: how much clustering inflates the variance of its score.

    The term's ridge penalty is multiplied by it. Where whole clinics get one treatment, a
    clinic-level covariate is then fitted as if to one row per clinic, and cannot separate the arms
    by chance.
    """
    by_row, by_cluster = np.zeros((2, terms.shape[1]))
    for marks in observed:
        scores = terms * (marks - np.average(marks, weights=weights))[:, None]
        scores = weights[:, None] * (scores - np.average(scores, axis=0, weights=weights))
        by_row += np.sum(scores**2, axis=0)
        by_cluster += np.sum(cluster_sums(scores, clusters) ** 2, axis=0)
    return np.maximum(by_cluster / np.maximum(by_row, 1e-300), 1)


def _log_probabilities(matrix: np.ndarray, basis: np.ndarray, flat: np.ndarray) -> np.ndarray:
    """The log probability of each class, by (class, row), at the flattened coefficients."""
    logits = basis.T @ flat.reshape(len(basis), -1) @ matrix.T
    logits -= logits.max(axis=0)
    return logits - np.log(np.exp(logits).sum(axis=0))


def _penalised_likelihood(
    matrix: np.ndarray,
    observed: np.ndarray,
    weights: np.ndarray,
    basis: np.ndarray,
    flat: np.ndarray,
) -> Evaluation:
    ridge = np.arange(len(flat)) % matrix.shape[1] > 0
    log_probabilities = _log_probabilities(matrix, basis, flat)

    def derivatives() -> tuple[np.ndarray, np.ndarray]:
        probabilities = np.exp(log_probabilities)
        gradient = (basis @ (observed - probabilities) * weights @ matrix).ravel() - ridge * flat
        centred = basis[:, :, None] - (basis @ probabilities)[:, None, :]
        spreads = np.einsum("cn,icn,jcn->ijn", probabilities * weights, centred, centred)
        blocks = [[(matrix.T * spread) @ matrix for spread in row] for row in spreads]
        return gradient, np.block(blocks) + np.diag(ridge)

    value = np.sum(log_probabilities * observed, axis=0) @ weights - np.sum(flat[ridge] ** 2) / 2
    return Evaluation(float(value), derivatives)
