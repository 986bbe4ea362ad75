"""A method of your own: a Weibull accelerated failure time model. See own_method.yaml."""

from typing import Self

import numpy as np
import pandas as pd
from lifelines import WeibullAFTFitter
from scipy.special import gamma, gammainc
from sklearn.base import BaseEstimator


class WeibullRMST(BaseEstimator):
    def __init__(self, tau: float, penalizer: float = 0.0) -> None:
        self.tau = tau
        self.penalizer = penalizer

    def fit(self, X: pd.DataFrame, y: np.ndarray) -> Self:
        data = X.assign(time=y["time"], event=y["event"])
        self.model_ = WeibullAFTFitter(penalizer=self.penalizer).fit(data, "time", "event")
        return self

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        """The area under exp(-(t / scale) ** shape) from 0 to tau, for each row."""
        log_scale = self.model_.params_["lambda_"]
        scale = np.exp(log_scale["Intercept"] + X @ log_scale[X.columns]).to_numpy()
        shape = np.exp(self.model_.params_["rho_"]["Intercept"])
        return scale * gamma(1 + 1 / shape) * gammainc(1 / shape, (self.tau / scale) ** shape)
