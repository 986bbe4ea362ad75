"""The estimator behind the method ``cox`` when the estimand is the log hazard ratio."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from pvrf_sim.effects.estimate import Estimate
from pvrf_sim.effects.hazard_ratio import log_hazard_ratio


class CoxHazardRatio(BaseEstimator):
    """The log hazard ratio of arm 1 over arm 0, adjusted for every other column of X.

    It has the interface of a user's method. Unlike ``CoxRMST`` it makes no use of tau, so a trial
    whose follow-up ends early still has a result.
    """

    takes_categories = takes_competing = takes_entry = takes_weights = takes_clusters = True

    def __init__(self, tau: float, treatment: str) -> None:
        self.tau = tau
        self.treatment = treatment

    def fit(self, X: Any, y: np.ndarray) -> Self:
        return self

    def contrast(self, X: Any, y: np.ndarray) -> Estimate:
        return log_hazard_ratio(X, y, self.treatment, (0, 1))
