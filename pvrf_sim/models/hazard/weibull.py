"""The RMST from a Weibull accelerated failure time model."""

import numpy as np
from scipy.special import gammainc, gammaln, hyp1f1

from pvrf_sim.models.hazard.curves import bounded_exp
from pvrf_sim.models.hazard.failure_time import ErrorLaw, FailureTimeModel


def _log_likelihood(z: np.ndarray, event: np.ndarray) -> np.ndarray:
    return -z * event - bounded_exp(-z)


def _derivatives(z: np.ndarray, event: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    hazard = bounded_exp(-z)
    return hazard - event, hazard


class WeibullRMST(FailureTimeModel):
    """E[min(T, tau) | X] in closed form, where T is Weibull with a log scale linear in X.

    Every time must be positive. Competing events are refused.

    Parameters
    ----------
    tau : float or sequence of float
        The horizons.

    Attributes
    ----------
    coefficients_ : data frame
        The effects on log T, as ``estimate``, and their ``se``, which is robust where the outcome
        has weights or clusters.
    scale_ : float
        1 over the Weibull shape, as in R's ``survreg``.
    """

    _law = ErrorLaw("Weibull", _log_likelihood, _derivatives)

    def _area(self, location: np.ndarray, tau: float) -> np.ndarray:
        scale, log_hazard = self.scale_, (np.log(tau) - location) / self.scale_
        hazard = bounded_exp(log_hazard)
        # The integral is a confluent hypergeometric function, or equally an incomplete gamma
        # function. The first is accurate for a small cumulative hazard, and the second for a large
        # one.
        low = hazard < 1 + scale
        share = np.empty(len(hazard))
        share[low] = hyp1f1(scale, 1 + scale, -hazard[low])
        mean = np.exp(gammaln(1 + scale) - scale * log_hazard[~low])
        share[~low] = mean * gammainc(scale, hazard[~low])
        return tau * share
