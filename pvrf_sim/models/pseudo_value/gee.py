"""Pseudo-value regression by generalised estimating equations."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit
from sklearn.utils.validation import check_is_fitted

from pvrf_sim.basics.clusters import warn_of_few_clusters
from pvrf_sim.basics.errors import FitError, InputError, Severity, WarningKind, listing
from pvrf_sim.models.hazard.curves import bounded_exp
from pvrf_sim.models.linear_design import LinearDesign, LinearForm
from pvrf_sim.models.newton import Evaluation, maximise
from pvrf_sim.models.pseudo_value.base import PseudoValueModel, Responses
from pvrf_sim.models.pseudo_value.gee_errors import CoefficientErrors, sandwich_errors
from pvrf_sim.survival.outcome import Outcome

IMPOSSIBLE_PREDICTION = WarningKind("impossible_prediction", Severity.SERIOUS)

_LINKS = ("identity", "log")
# A prediction beyond this multiple of tau gets a warning. A linear model often predicts a little
# outside 0 to tau, which is harmless.
_TAU_MULTIPLE = 10


class PseudoValueGEE(PseudoValueModel):
    """E[min(T, tau) | X] as a linear model of pseudo-values, with the identity or the log link.

    The working variance is 1 and the working correlation is independence. Standard errors allow for
    the outcome's delayed entry, weights and clusters.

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
        Those, and what holds in small samples too: ``se_small_sample`` (HC2, or CR2 for clusters),
        its ``df``, the 95% interval from ``lower`` to ``upper``, and ``p_value``. These are NaN for
        a coefficient that rests on one subject or cluster, as that of a level which no other has.

    Examples
    --------
    >>> import pvrf_sim as pv
    >>> from lifelines.datasets import load_rossi
    >>> data = load_rossi()
    >>> X, y = data[["fin", "age", "prio"]], pv.survival_outcome(data["week"], data["arrest"])
    >>> model = pv.PseudoValueGEE(tau=52).fit(X, y)
    >>> print(model.inference_.loc["fin", ["estimate", "lower", "upper"]].round(1).tolist())
    [1.9, -0.5, 4.3]
    """

    def __init__(
        self, tau: Any, link: str = "identity", *, censoring_model: str | None = None
    ) -> None:
        self.tau = tau
        self.link = link
        self.censoring_model = censoring_model

    @property
    def coefficients_(self) -> Any:
        return self._per_horizon([table[["estimate", "se"]] for table in self._tables()])

    @property
    def inference_(self) -> Any:
        return self._per_horizon(self._tables())

    def _check_parameters(self, n_rows: int, n_columns: int) -> None:
        super()._check_parameters(n_rows, n_columns)
        if self.link not in _LINKS:
            raise InputError(f"link must be 'identity' or 'log', not {self.link!r}.")

    def _fit(self, codes: np.ndarray, outcome: Outcome) -> None:
        responses = self._responses(codes, outcome)
        self._regress(codes, responses)
        warn_of_few_clusters(outcome.clusters)
        self._design.warn_of_overfitting(outcome)
        matrix, self._errors = self._matrix(codes), []
        roots = np.ones(len(codes)) if responses.weights is None else np.sqrt(responses.weights)
        for solution, response in zip(self._solutions, responses.values.T, strict=True):
            mean = np.exp(matrix @ solution) if self._is_log else matrix @ solution
            # The log-link model's sandwich is that of a linear regression on the derivatives of the
            # mean with respect to the coefficients.
            slopes = matrix * (roots * mean if self._is_log else roots)[:, None]
            residuals = roots * (response - mean)
            self._errors.append(sandwich_errors(self._design, slopes, residuals, outcome))

    def _regress(self, codes: np.ndarray, responses: Responses) -> None:
        values, weights, _ = responses
        if weights is not None:
            codes, values, weights = (each[weights > 0] for each in (codes, values, weights))
        self._design, self._is_log = LinearDesign.fit(self.encoding_, codes), self.link == "log"
        if (np.average(values, axis=0, weights=weights) <= 0).any():
            raise FitError("The mean pseudo-value is not positive, so there is no RMST to model.")
        matrix, solve = self._matrix(codes), solve_log_link if self._is_log else _solve_identity
        self._solutions = [solve(matrix, response, weights) for response in values.T]

    def _matrix(self, codes: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(codes)), self._design.matrix(codes)])

    def linear_form(self, codes: np.ndarray) -> LinearForm:
        """Each covariate's contribution to the linear predictor at each horizon."""
        terms = [self._design.by_covariate(codes, b[1:]) for b in self._solutions]
        return LinearForm(np.array(terms), self._from_predictors)

    def _predict(self, codes: np.ndarray) -> np.ndarray:
        predictors = [self._design.predictor(codes, b[1:]) for b in self._solutions]
        return self._from_predictors(np.array(predictors))

    def _from_predictors(self, predictors: np.ndarray) -> np.ndarray:
        linear = predictors.T + [b[0] for b in self._solutions]
        rmst = bounded_exp(linear) if self._is_log else linear
        is_impossible = np.abs(rmst) > _TAU_MULTIPLE * self.horizons_
        if len(rows := np.flatnonzero(is_impossible.any(axis=1))):
            IMPOSSIBLE_PREDICTION.warn(
                f"The GEE predicts over {_TAU_MULTIPLE} times tau in size for row {listing(rows)} "
                "(counting from 0), which is impossible: it extrapolates from an extreme covariate "
                "or a rare level. Put skewed covariates on the log scale, or use cox or a forest.",
                stacklevel=3,
            )
        return rmst

    def _tables(self) -> list[pd.DataFrame]:
        check_is_fitted(self)
        return [self._table(*fit) for fit in zip(self._solutions, self._errors, strict=True)]

    def _table(self, solution: np.ndarray, errors: CoefficientErrors) -> pd.DataFrame:
        estimate, se = self._design.to_units(solution), errors.se_small_sample
        margin = stdtrit(errors.df, 0.975) * se
        ratio = np.divide(np.abs(estimate), se, out=np.full(len(se), np.nan), where=se > 0)
        return self._design.table(
            {
                "estimate": estimate,
                "se": errors.se,
                "se_small_sample": se,
                "df": errors.df,
                "lower": estimate - margin,
                "upper": estimate + margin,
                "p_value": 2 * stdtr(errors.df, -ratio),
            }
        )


def _solve_identity(
    matrix: np.ndarray, response: np.ndarray, weights: np.ndarray | None
) -> np.ndarray:
    if weights is not None:
        matrix, response = matrix * np.sqrt(weights)[:, None], response * np.sqrt(weights)
    return np.linalg.lstsq(matrix, response, rcond=None)[0]


def solve_log_link(
    matrix: np.ndarray, response: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """The log-link GEE's coefficients, found as the equivalent nonlinear least-squares fit."""
    # Dividing the response by its mean makes the tolerances independent of the unit of time, and
    # makes 0 a good starting point.
    unit = np.average(response, weights=weights)
    roots = 1.0 if weights is None else np.sqrt(weights)
    objective = partial(_log_link_fit, matrix, roots * response / unit, roots)
    maximum = maximise(objective, np.zeros(matrix.shape[1]), "log-link GEE")
    if maximum.unbounded(matrix).any():
        raise FitError(
            "The GEE did not converge. Under the log link this happens where a group's mean "
            "pseudo-value is not positive; use the identity link, or merge small groups."
        )
    return np.append(maximum.coefficients[0] + np.log(unit), maximum.coefficients[1:])


def _log_link_fit(
    matrix: np.ndarray, response: np.ndarray, roots: Any, coefficients: np.ndarray
) -> Evaluation:
    mean = roots * bounded_exp(matrix @ coefficients)
    residuals = response - mean

    def derivatives() -> tuple[np.ndarray, np.ndarray]:
        information = matrix.T @ (matrix * (mean * (mean - residuals))[:, None])
        # Far from the solution the Hessian may be indefinite, so Fisher scoring is used there.
        if np.linalg.eigvalsh(information)[0] <= 0:
            information = matrix.T @ (matrix * (mean**2)[:, None])
        return (mean * residuals) @ matrix, information

    return Evaluation(-float(residuals @ residuals) / 2, derivatives)
