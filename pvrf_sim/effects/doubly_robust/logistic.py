"""The default propensity model."""

from functools import partial
from typing import Self

import numpy as np
from scipy.linalg import helmert
from scipy.special import log_softmax, softmax

from pvrf_sim.models.newton import Point, maximise


class RidgeLogistic:
    """scikit-learn's default logistic regression on standardised terms, accepted by its gradient.

    The light ridge only keeps a rare level from separating the arms.
    """

    def fit(self, X: np.ndarray, classes: np.ndarray) -> Self:
        self._centre = X.mean(axis=0)
        varies = np.ptp(X, axis=0) > 1e-14 * np.abs(self._centre)
        self._scale = np.where(varies, X.std(axis=0), np.inf)
        terms = (X - self._centre) / self._scale
        # A ridge solution lies in the span of the rows, which is smaller for wide data.
        span = np.linalg.qr(terms.T)[0] if X.shape[1] > len(X) else np.eye(X.shape[1])
        observed = classes[:, None] == np.unique(classes)
        # Two classes share one logit. More have one each, and these sum to 0.
        basis = np.array([[0.0, 1.0]]) if observed.shape[1] == 2 else helmert(observed.shape[1])
        matrix = np.column_stack([np.ones(len(X)), terms @ span])
        objective = partial(_penalised_likelihood, matrix, observed, basis)
        found = maximise(objective, np.zeros(len(basis) * matrix.shape[1]), "propensity model")
        logits = found.coefficients.reshape(len(basis), -1).T @ basis
        self._intercepts, self._slopes = logits[0], span @ logits[1:]
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        return softmax(self._intercepts + (X - self._centre) / self._scale @ self._slopes, axis=1)


def _penalised_likelihood(
    matrix: np.ndarray, observed: np.ndarray, basis: np.ndarray, flat: np.ndarray
) -> Point:
    ridge = np.arange(len(flat)) % matrix.shape[1] > 0
    log_shares = log_softmax(matrix @ flat.reshape(len(basis), -1).T @ basis, axis=1)

    def derivatives() -> tuple[np.ndarray, np.ndarray]:
        shares = np.exp(log_shares)
        gradient = (basis @ (observed - shares).T @ matrix).ravel() - ridge * flat
        centred = basis[:, None, :] - (shares @ basis.T).T[:, :, None]
        blocks = [
            [(matrix.T * np.sum(shares * one * other, axis=1)) @ matrix for other in centred]
            for one in centred
        ]
        return gradient, np.block(blocks) + np.diag(ridge)

    return Point(float(log_shares[observed].sum() - np.sum(flat[ridge] ** 2) / 2), derivatives)
