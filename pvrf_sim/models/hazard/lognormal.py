"""The RMST from a lognormal accelerated failure time model."""

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr

from pvrf_sim.models.hazard.failure_time import ErrorLaw, FailureTimeModel


def _log_likelihood(z: np.ndarray, event: np.ndarray) -> np.ndarray:
    by_row, censored = z**2 / -2, ~event
    by_row[censored] = log_ndtr(z[censored])
    return by_row


def _derivatives(z: np.ndarray, event: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    slopes, curvatures, censored = -z, np.ones(len(z)), ~event
    residuals = slopes[censored]
    slopes[censored] = hazard = (2 / np.pi) ** 0.5 / erfcx(np.minimum(residuals, 1e8) / 2**0.5)
    curvatures[censored] = np.minimum(np.maximum(hazard * (hazard - residuals), 0), 1)
    return slopes, curvatures


class LognormalRMST(FailureTimeModel):
    """E[min(T, tau) | X] in closed form, where log T is normal with a mean linear in X.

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
        The standard deviation of log T.

    Examples
    --------
    >>> import pvrf_sim as pv
    >>> from lifelines.datasets import load_rossi
    >>> data = load_rossi()
    >>> X, y = data[["fin", "age", "prio"]], pv.survival_outcome(data["week"], data["arrest"])
    >>> model = pv.LognormalRMST(tau=52).fit(X, y)
    >>> model.predict(X[:3]).round(1)
    array([45.5, 38.8, 34.8])
    """

    _law = ErrorLaw("lognormal", _log_likelihood, _derivatives)

    def _area(self, location: np.ndarray, tau: float) -> np.ndarray:
        z = (np.log(tau) - location) / self.scale_
        return np.exp(location + self.scale_**2 / 2 + log_ndtr(z - self.scale_)) + tau * ndtr(-z)
