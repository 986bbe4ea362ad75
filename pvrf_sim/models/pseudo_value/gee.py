"""Pseudo-value regression by generalised estimating equations."""

import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit
from sklearn.utils.validation import check_is_fitted
from statsmodels.regression.linear_model import OLS

from pvrf_sim.basics.errors import DataWarning, FitError, InputError, listing
from pvrf_sim.models.hazard.curves import capped_exp
from pvrf_sim.models.linear_design import LinearDesign
from pvrf_sim.models.newton import Point, maximise
from pvrf_sim.models.pseudo_value.base import PseudoValueModel

_LINKS = ("identity", "log")
# A row with a leverage this near 1 is fitted exactly, whatever its outcome.
_EXACT = 1e-9
# In units of tau. A linear model often strays a little outside 0 to tau, and that is no fault.
_WILD = 10


class PseudoValueGEE(PseudoValueModel):
    """E[min(T, tau) | X] as a linear model of pseudo-values, with the identity or the log link.

    The working variance is 1 and subjects are independent.

    Parameters
    ----------
    tau : float or sequence of float
        The horizons.
    link : {"identity", "log"}, default "identity"
        Coefficients are differences of RMSTs, or logarithms of their ratios.
    censoring_model : {None, "cox"}, default None
        "cox" allows for censoring that depends on the covariates.

    Attributes
    ----------
    coefficients_ : data frame, or a list of them where tau is a sequence
        ``estimate`` and the plain sandwich ``se``, as in geepack.
    inference_ : data frame, or a list of them where tau is a sequence
        Those, and what holds in small samples too: ``se_small_sample`` (HC2), its ``df``, the 95%
        interval from ``lower`` to ``upper``, and ``p_value``. These are NaN for a coefficient that
        rests on one subject, such as that of a level which nobody else has.
    """

    def __init__(
        self, tau: Any, link: str = "identity", *, censoring_model: str | None = None
    ) -> None:
        self.tau = tau
        self.link = link
        self.censoring_model = censoring_model

    @property
    def coefficients_(self) -> Any:
        check_is_fitted(self)
        return self._per_horizon([self._inference(fit)[["estimate", "se"]] for fit in self._fits])

    @property
    def inference_(self) -> Any:
        check_is_fitted(self)
        return self._per_horizon([self._inference(fit) for fit in self._fits])

    def _check_parameters(self, n_rows: int, n_columns: int) -> None:
        super()._check_parameters(n_rows, n_columns)
        if self.link not in _LINKS:
            raise InputError(f"link must be 'identity' or 'log', not {self.link!r}.")

    def _regress(self, codes: np.ndarray, values: np.ndarray) -> None:
        self._design, self._is_log = LinearDesign.fit(self.encoding_, codes), self.link == "log"
        matrix = np.column_stack([np.ones(len(codes)), self._design.matrix(codes)])
        self._fits = [_fit(self._design, matrix, response, self._is_log) for response in values.T]

    def _predict(self, codes: np.ndarray) -> np.ndarray:
        solutions = (fit.coefficients for fit in self._fits)
        linear = np.column_stack([b[0] + self._design.predictor(codes, b[1:]) for b in solutions])
        rmst = capped_exp(linear) if self._is_log else linear
        if len(wild := np.flatnonzero((np.abs(rmst) > _WILD * self.horizons_).any(axis=1))):
            warnings.warn(
                f"The GEE predicts over {_WILD} times tau in size for row {listing(wild)} "
                "(counting from 0), which is impossible: it extrapolates from an extreme covariate "
                "or a rare level. Put skewed covariates on the log scale, or use cox or a forest.",
                DataWarning,
                stacklevel=3,
            )
        return rmst

    def _inference(self, fit: "_Fit") -> pd.DataFrame:
        estimate, se = self._design.to_units(fit.coefficients), fit.se_small_sample
        margin = stdtrit(fit.df, 0.975) * se
        ratio = np.divide(np.abs(estimate), se, out=np.full(len(se), np.nan), where=se > 0)
        return self._design.table(
            {
                "estimate": estimate,
                "se": fit.se,
                "se_small_sample": se,
                "df": fit.df,
                "lower": estimate - margin,
                "upper": estimate + margin,
                "p_value": 2 * stdtr(fit.df, -ratio),
            }
        )


class _Fit(NamedTuple):
    """The coefficients are those of the standardised terms, and the errors in the data's units."""

    coefficients: np.ndarray
    se: np.ndarray
    se_small_sample: np.ndarray
    df: np.ndarray


def _fit(design: LinearDesign, matrix: np.ndarray, response: np.ndarray, is_log: bool) -> _Fit:
    if response.mean() <= 0:
        raise FitError("The mean pseudo-value is not positive, so there is no RMST to model.")
    coefficients = np.zeros(matrix.shape[1])
    if is_log:
        # At its solution the model has the sandwich of this linear one, whose coefficients are 0.
        coefficients = solve_log_link(matrix, response)
        mean = np.exp(matrix @ coefficients)
        matrix, response = matrix * mean[:, None], response - mean
    linear = OLS(response, matrix, hasconst=False).fit()
    pulls = linear.model.pinv_wexog.T
    leverage = np.einsum("ij,ij->i", matrix, pulls)
    errors = _sandwich(design.to_units(pulls), linear.resid, leverage)
    return _Fit(coefficients + linear.params, *errors)


def _sandwich(
    pulls: np.ndarray, residuals: np.ndarray, leverage: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """``pulls`` says how much each row's response moves each coefficient."""
    squares, exact = pulls**2, leverage > 1 - _EXACT
    variances = residuals**2 / np.where(exact, np.inf, 1 - leverage)
    shares = squares / squares.sum(axis=0)
    rests_on_one = shares[exact].sum(axis=0) > _EXACT
    # Satterthwaite's count of the rows that carry a coefficient, such as those of a rare level.
    df = np.clip(1 / np.sum(shares**2, axis=0) - 1, 1, max(len(pulls) - pulls.shape[1], 1))
    small_sample = np.where(rests_on_one, np.nan, [np.sqrt(variances @ squares), df])
    return np.sqrt(residuals**2 @ squares), small_sample[0], small_sample[1]


def solve_log_link(matrix: np.ndarray, response: np.ndarray) -> np.ndarray:
    """The estimating equations are the gradient of a sum of squares, which is minimised."""
    # In units of the mean, tolerances hold on any time scale and the search starts at 0.
    unit = response.mean()
    objective = partial(_log_link_fit, matrix, response / unit)
    maximum = maximise(objective, np.zeros(matrix.shape[1]), "log-link GEE")
    if maximum.unbounded(matrix).any():
        raise FitError(
            "The GEE did not converge. Under the log link this happens where a group's mean "
            "pseudo-value is not positive; use the identity link, or merge small groups."
        )
    return np.append(maximum.coefficients[0] + np.log(unit), maximum.coefficients[1:])


def _log_link_fit(matrix: np.ndarray, response: np.ndarray, coefficients: np.ndarray) -> Point:
    mean = capped_exp(matrix @ coefficients)
    residuals = response - mean

    def derivatives() -> tuple[np.ndarray, np.ndarray]:
        information = matrix.T @ (matrix * (mean * (mean - residuals))[:, None])
        if np.linalg.eigvalsh(information)[0] <= 0:  # far from the solution: a scoring step
            information = matrix.T @ (matrix * (mean**2)[:, None])
        return (mean * residuals) @ matrix, information

    return Point(-float(residuals @ residuals) / 2, derivatives)
