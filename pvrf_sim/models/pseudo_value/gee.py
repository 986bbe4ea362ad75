"""Pseudo-value regression by generalised estimating equations."""

import warnings
from typing import Any

import numpy as np
from statsmodels.genmod.families import Gaussian, links
from statsmodels.genmod.generalized_linear_model import GLM

from pvrf_sim.errors import FitError, InputError
from pvrf_sim.models.linear_design import LinearDesign
from pvrf_sim.models.pseudo_value.base import PseudoValueModel

_LINKS = {"identity": links.Identity, "log": links.Log}


class PseudoValueGEE(PseudoValueModel):
    """E[min(T, tau) | X] as a linear model of pseudo-values, with the identity or the log link.

    The working variance is 1 and subjects are independent. ``coefficients_`` holds estimates and
    sandwich standard errors, in a list where tau is a sequence. ``censoring_model="cox"`` allows
    for censoring that depends on the covariates.
    """

    def __init__(
        self, tau: Any, link: str = "identity", *, censoring_model: str | None = None
    ) -> None:
        self.tau = tau
        self.link = link
        self.censoring_model = censoring_model

    def _check_parameters(self, n_rows: int, n_columns: int) -> None:
        super()._check_parameters(n_rows, n_columns)
        if self.link not in _LINKS:
            raise InputError(f"link must be 'identity' or 'log', not {self.link!r}.")

    def _regress(self, codes: np.ndarray, values: np.ndarray) -> None:
        self._design = LinearDesign.fit(self.encoding_, codes)
        self._link = _LINKS[self.link]()
        matrix = np.column_stack([np.ones(len(codes)), self._design.matrix(codes)])
        fits = [solve_gee(matrix, response, self.link) for response in values.T]
        self._solutions = [coefficients for coefficients, _ in fits]
        self.coefficients_ = self._per_horizon([self._design.table(*fit) for fit in fits])

    def _predict(self, codes: np.ndarray) -> np.ndarray:
        predictors = [b[0] + self._design.predictor(codes, b[1:]) for b in self._solutions]
        return self._link.inverse(np.column_stack(predictors))


def solve_gee(matrix: np.ndarray, response: np.ndarray, link: str) -> tuple[Any, Any]:
    """Coefficients and their sandwich covariance; the first column is the intercept.

    A Gaussian GLM has the same estimating equations as statsmodels' GEE and is far faster, but
    under the log link its robust covariance is not the GEE sandwich.
    """
    unit = response.mean()
    if unit <= 0:
        raise FitError("The mean pseudo-value is not positive, so there is no RMST to model.")
    # In units of the mean, tolerances hold on any time scale and the log link starts at 0.
    scaled, function = response / unit, _LINKS[link]()
    coefficients = _converged_fit(matrix, scaled, function)
    predictor = matrix @ coefficients
    gradient = matrix * function.inverse_deriv(predictor)[:, None]
    influence = np.linalg.pinv(gradient) * (scaled - function.inverse(predictor))
    covariance = influence @ influence.T
    if link == "identity":
        return coefficients * unit, covariance * unit**2
    coefficients[0] += np.log(unit)
    return coefficients, covariance


def _converged_fit(matrix: np.ndarray, response: np.ndarray, link: Any) -> np.ndarray:
    start = np.zeros(matrix.shape[1])
    start[0] = link(np.ones(1))[0]
    # Scoring can cycle where residuals are large; a line search then finds the same root.
    attempts = (
        {"tol": 1e-9, "tol_criterion": "params", "maxiter": 100, "scale": 1.0},
        {"method": "bfgs", "gtol": 1e-10, "maxiter": 2000, "max_start_irls": 0, "scale": 1.0},
    )
    for options in attempts:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                model = GLM(response, matrix, family=Gaussian(link))
                coefficients = np.array(model.fit(start_params=start, **options).params)
                if _solves_equations(matrix, response, link, coefficients):
                    return coefficients
            except (ValueError, np.linalg.LinAlgError):
                continue
    raise FitError(
        "The GEE did not converge. Under the log link this happens where a group's mean "
        "pseudo-value is not positive; use the identity link, or merge small groups."
    )


def _solves_equations(matrix: np.ndarray, response: np.ndarray, link: Any, at: np.ndarray) -> bool:
    """Whether one more scoring step would leave the coefficients where they are."""
    predictor = matrix @ at
    gradient = matrix * link.inverse_deriv(predictor)[:, None]
    step, _, rank, _ = np.linalg.lstsq(gradient, response - link.inverse(predictor))
    return bool(rank == len(at) and np.abs(step).max() < 1e-6)
