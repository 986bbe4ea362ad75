"""The logistic regression behind the default propensity."""

from functools import partial

import numpy as np
from scipy.linalg import helmert

from pvrf_sim.models.newton import Point, maximise


def logistic_probabilities(X: np.ndarray, classes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each row's fitted probability of each class, by scikit-learn's default model.

    The terms are standardised. The light ridge only keeps a rare level from separating the arms.
    """
    centre = X.mean(axis=0)
    varies = np.ptp(X, axis=0) > 1e-14 * np.abs(centre)
    terms = (X - centre) / np.where(varies, X.std(axis=0), np.inf)
    if X.shape[1] > len(X):  # A ridge solution lies in the span of the rows.
        terms = terms @ np.linalg.qr(terms.T)[0]
    observed = np.unique(classes)[:, None] == classes
    # Two classes share one logit. More have one each, and these sum to 0.
    basis = np.array([[0.0, 1.0]]) if len(observed) == 2 else helmert(len(observed))
    matrix = np.column_stack([np.ones(len(X)), terms])
    objective = partial(_penalised_likelihood, matrix, observed, weights, basis)
    found = maximise(objective, np.zeros(len(basis) * matrix.shape[1]), "propensity model")
    return np.exp(_log_shares(matrix, basis, found.coefficients)).T


def _log_shares(matrix: np.ndarray, basis: np.ndarray, flat: np.ndarray) -> np.ndarray:
    """Of shape (classes, n)."""
    logits = basis.T @ flat.reshape(len(basis), -1) @ matrix.T
    logits -= logits.max(axis=0)
    return logits - np.log(np.exp(logits).sum(axis=0))


def _penalised_likelihood(
    matrix: np.ndarray,
    observed: np.ndarray,
    weights: np.ndarray,
    basis: np.ndarray,
    flat: np.ndarray,
) -> Point:
    ridge = np.arange(len(flat)) % matrix.shape[1] > 0
    log_shares = _log_shares(matrix, basis, flat)

    def derivatives() -> tuple[np.ndarray, np.ndarray]:
        shares = np.exp(log_shares)
        gradient = (basis @ (observed - shares) * weights @ matrix).ravel() - ridge * flat
        centred = basis[:, :, None] - (basis @ shares)[:, None, :]
        spreads = np.einsum("cn,icn,jcn->ijn", shares * weights, centred, centred)
        blocks = [[(matrix.T * spread) @ matrix for spread in row] for row in spreads]
        return gradient, np.block(blocks) + np.diag(ridge)

    value = np.sum(log_shares * observed, axis=0) @ weights - np.sum(flat[ridge] ** 2) / 2
    return Point(float(value), derivatives)
