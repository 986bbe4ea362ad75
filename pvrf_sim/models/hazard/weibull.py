"""The RMST from lifelines' Weibull accelerated failure time model."""

import warnings

import numpy as np
import pandas as pd
from lifelines import WeibullAFTFitter
from lifelines.exceptions import ConvergenceError
from scipy.special import gammainc, gammaln, hyp1f1

from pvrf_sim.models.hazard.curves import capped_exp
from pvrf_sim.models.hazard.failure_time import ErrorLaw, FailureTimeModel, Likelihood
from pvrf_sim.survival.outcome import Outcome


def _log_likelihood(z: np.ndarray, event: np.ndarray) -> np.ndarray:
    return -z * event - capped_exp(-z)


def _derivatives(z: np.ndarray, event: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    hazard = capped_exp(-z)
    return hazard - event, hazard


class WeibullRMST(FailureTimeModel):
    """E[min(T, tau) | X] in closed form, where T is Weibull with a log scale linear in X.

    lifelines fits the model. Its answer is accepted only by the likelihood's gradient, and Newton's
    method goes on from wherever it stopped short. Every time must be positive. Competing events
    are refused.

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

    def _start(self, matrix: np.ndarray, outcome: Outcome, likelihood: Likelihood) -> np.ndarray:
        neutral = super()._start(matrix, outcome, likelihood)
        try:
            found = _fit_by_lifelines(matrix, outcome, likelihood)
        except (ConvergenceError, np.linalg.LinAlgError):
            return neutral
        is_sound = np.isfinite(found).all()
        is_better = is_sound and likelihood.at(found).value > likelihood.at(neutral).value
        return found if is_better else neutral

    def _area(self, location: np.ndarray, tau: float) -> np.ndarray:
        scale, log_hazard = self.scale_, (np.log(tau) - location) / self.scale_
        hazard = capped_exp(log_hazard)
        # Two forms of one integral, each where it keeps its digits.
        low = hazard < 1 + scale
        share = np.empty(len(hazard))
        share[low] = hyp1f1(scale, 1 + scale, -hazard[low])
        mean = np.exp(gammaln(1 + scale) - scale * log_hazard[~low])
        share[~low] = mean * gammainc(scale, hazard[~low])
        return tau * share


def _fit_by_lifelines(matrix: np.ndarray, outcome: Outcome, likelihood: Likelihood) -> np.ndarray:
    """In the likelihood's own parameters, whose standardised times suit any unit and shape."""

    def standardised(times: np.ndarray) -> np.ndarray:
        return (times / np.exp(likelihood.centre)) ** (1 / likelihood.spread)

    terms = [f"x{j}" for j in range(1, matrix.shape[1])]
    table = pd.DataFrame(matrix[:, 1:], columns=terms).assign(
        time=standardised(outcome.time), event=outcome.event, weight=outcome.relative_weights
    )
    if outcome.entry is not None:
        table["entry"] = standardised(outcome.entry)
    # Its warnings are of convergence, which the gradient decides, and of its own standard errors.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        entry = "entry" if "entry" in table else None
        fit = WeibullAFTFitter().fit(table, "time", "event", weights_col="weight", entry_col=entry)
        coefficients = fit.params_["lambda_"][["Intercept", *terms]].to_numpy()
        return np.append(coefficients, 1) * np.exp(fit.params_["rho_", "Intercept"])
