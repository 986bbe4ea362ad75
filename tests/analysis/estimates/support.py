import numpy as np
from sklearn.base import BaseEstimator


class Constant(BaseEstimator):
    """A user's method that declares no part of an outcome."""

    def __init__(self, tau=1):
        self.tau = tau

    def fit(self, X, y):
        return self

    def predict(self, X):
        return np.full(len(X), self.tau / 2)


def light(forest):
    """A forest for tests of small trials, which refit it many times."""
    return {"method": forest, "params": {"n_estimators": 20, "max_features": 2}}
