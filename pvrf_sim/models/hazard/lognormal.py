"""The RMST from a lognormal accelerated failure time model."""

from typing import Any

import numpy as np
from lifelines import LogNormalAFTFitter
from scipy.special import log_ndtr, ndtr

from pvrf_sim.models.base import SurvivalCurveModel
from pvrf_sim.models.hazard.cox import warn_of_infinite
from pvrf_sim.models.hazard.lifelines_fit import fit_lifelines
from pvrf_sim.models.linear_design import LinearDesign
from pvrf_sim.survival.outcome import refuse_rows


class LognormalRMST(SurvivalCurveModel):
    """E[min(T, tau) | X] in closed form, where log T is normal with a mean linear in X.

    Every time must be positive. ``scale_`` is the standard deviation of log T.
    """

    def __init__(self, tau: Any) -> None:
        self.tau = tau

    def _fit(self, codes: np.ndarray, time: np.ndarray, event: np.ndarray) -> None:
        refuse_rows(time == 0, "The lognormal model needs positive times, but time is 0")
        self._design = LinearDesign.fit(self.encoding_, codes)
        matrix = self._design.matrix(codes)
        # The optimiser's tolerance is absolute, so it gets log times of mean 0 and spread 1.
        log_time = np.log(time)
        centre, spread = log_time.mean(), log_time.std() or 1.0
        fitted = fit_lifelines(
            LogNormalAFTFitter(),
            matrix,
            {"duration_col": np.exp((log_time - centre) / spread), "event_col": event},
            "lognormal model",
            initial_point=np.zeros(matrix.shape[1] + 2),
            fit_options={"ftol": 1e-14, "maxiter": 1000},
        )
        location = fitted.params_["mu_"]
        slopes = location.drop("Intercept").sort_index()
        self._slopes = spread * slopes.to_numpy()
        self._intercept = centre + spread * location["Intercept"]
        self.scale_ = float(spread * np.exp(fitted.params_["sigma_"]["Intercept"]))
        terms = [("mu_", name) for name in slopes.index]
        warn_of_infinite(self._design.names, fitted.variance_matrix_.loc[terms, terms].to_numpy())

    def _restricted_mean(self, codes: np.ndarray, tau: float) -> np.ndarray:
        location = self._intercept + self._design.predictor(codes, self._slopes)
        z = (np.log(tau) - location) / self.scale_
        before_tau = np.exp(location + self.scale_**2 / 2 + log_ndtr(z - self.scale_))
        return before_tau + tau * ndtr(-z)
