"""The interface that all RMST estimators share."""

import copy
import warnings
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils import RegressorTags
from sklearn.utils.validation import check_is_fitted

from pvrf_sim.basics.encoding import Coded, Encoding
from pvrf_sim.basics.errors import FitError, InputError
from pvrf_sim.survival.horizon import as_horizons, checked_horizons
from pvrf_sim.survival.loss import wrss
from pvrf_sim.survival.outcome import PARTS, Outcome, read_outcome

# For each fold, the positions of its training rows and of its test rows.
FoldRows = list[tuple[np.ndarray, np.ndarray]]


class RMSTModel(BaseEstimator):
    """The base class of estimators of the conditional RMST, E[min(T, tau) | X].

    A subclass implements ``_fit`` and ``_predict``, which work on encoded covariates. Its
    ``takes_*`` attributes declare whether it supports competing events, delayed entry, sampling
    weights and clusters.
    """

    tau: Any
    takes_competing = True
    takes_entry = takes_weights = takes_clusters = False

    def fit(self, X: Any, y: np.ndarray, sample_weight: Any = None) -> Self:
        """Fits the model to covariates X and an outcome made by ``survival_outcome``.

        ``sample_weight`` is another way to give the outcome's ``weights``.
        """
        outcome = read_outcome(y, sample_weight)
        self._check_parts(outcome.parts)
        self._set_horizons(outcome)
        self._check_outcome(outcome)
        self._fit_table(X, outcome)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Each row's RMST: shape (n,), or (n, k) where tau is a sequence."""
        check_is_fitted(self)
        rmst = self._predict(self.encoding_.codes(X, type(self).__name__))
        return rmst[:, 0] if self._scalar_tau else rmst

    def score(self, X: Any, y: np.ndarray, sample_weight: Any = None) -> float:
        """Minus the censoring-weighted mean squared error (WRSS), averaged over the horizons."""
        y = read_outcome(y, sample_weight).to_array()
        predicted = self.predict(X).reshape(-1, len(self.horizons_))
        return -float(np.mean(wrss(y, predicted, self.horizons_)))

    def fitted_copy(self, rows: Coded, outcome: Outcome) -> Self:
        """A copy of the model, fitted to a subset of data that have been validated already.

        The checks of the horizon and the merging of tied times are skipped, which makes folds
        cheap.
        """
        model = self._copy_for(rows.encoding)
        model._check_outcome(outcome)
        model._fit(*rows_in_use(rows.codes, outcome))
        model._fitted = True
        return model

    def predict_folds(
        self, rows: Coded, outcome: Outcome, folds: FoldRows, versions: np.ndarray
    ) -> list[np.ndarray | None]:
        """Lets a model fit all cross-validation folds at once, and returns their test predictions.

        ``versions`` holds m versions of the encoded rows, such as one for each arm, with the shape
        (m, n, p). Each fold's result has the shape (m, test rows, horizons). A result of None, the
        default, means that the caller must fit that fold itself.
        """
        return [None] * len(folds)

    def predict_codes(self, codes: np.ndarray) -> np.ndarray:
        """The RMST of rows that are encoded already, of shape (rows, horizons)."""
        return self._predict(codes)

    def _copy_for(self, encoding: Encoding) -> Self:
        """A shallow copy of the model, ready to be fitted to rows in this encoding."""
        # copy.copy would be slow, since it runs scikit-learn's version checks for pickles.
        model = object.__new__(type(self))
        model.__dict__ = self.__dict__.copy()
        model.horizons_, model._scalar_tau = as_horizons(self.tau), np.ndim(self.tau) == 0
        model.encoding_ = encoding
        return model

    def __sklearn_is_fitted__(self) -> bool:
        return getattr(self, "_fitted", False)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags()
        tags.target_tags.required = True
        tags.input_tags.categorical = tags.input_tags.string = True
        tags.input_tags.allow_nan = True
        return tags

    def _check_parts(self, parts: tuple[str, ...]) -> None:
        refuse_unsupported(self, type(self).__name__, parts)

    def _set_horizons(self, outcome: Outcome) -> None:
        self.horizons_ = checked_horizons(outcome, self.tau)
        self._scalar_tau = np.ndim(self.tau) == 0

    def _fit_table(self, X: Any, outcome: Outcome) -> None:
        self._fitted = False
        self.encoding_ = Encoding.fit(X)
        self.encoding_.describe_on(self)
        codes = self.encoding_.codes(X)
        if len(codes) != len(outcome.time):
            raise InputError(f"X has {len(codes)} rows, but y has {len(outcome.time)}.")
        codes, outcome = rows_in_use(codes, outcome)
        self._check_parameters(*codes.shape)
        self._fit(codes, outcome.with_merged_ties())
        self._fitted = True

    def _per_horizon(self, values: list[Any]) -> Any:
        """The list of values for the horizons, or its only item if tau is a single number."""
        return values[0] if self._scalar_tau else values

    def _check_parameters(self, n_rows: int, n_columns: int) -> None:
        """Raises InputError for a parameter that is invalid for data of this shape."""

    def _check_outcome(self, outcome: Outcome) -> None:
        """Refuses an outcome that the model cannot be fitted to."""

    def _fit(self, codes: np.ndarray, outcome: Outcome) -> None:
        raise NotImplementedError

    def _predict(self, codes: np.ndarray) -> np.ndarray:
        raise NotImplementedError


class SurvivalCurveModel(RMSTModel):
    """A model of the whole survival curve, so that one fit serves every horizon."""

    def _check_outcome(self, outcome: Outcome) -> None:
        used = outcome.used_rows()
        if not used.event.any():
            cause = "event is a competing one" if used.has_competing else "time is censored"
            raise InputError(f"Every {cause}, so there is no event to model.")

    def _fit_table(self, X: Any, outcome: Outcome) -> None:
        # The warnings are stored, so that refit_at can repeat them at each other horizon.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            super()._fit_table(X, outcome)
        self._fit_warnings = [warning.message for warning in caught]
        self._repeat_warnings()

    def _repeat_warnings(self) -> None:
        for warning in self._fit_warnings:
            warnings.warn(warning, stacklevel=4)

    def refit_at(self, tau: float, X: Any, y: np.ndarray) -> Self:
        """A copy of this fitted model that predicts at another horizon, without a new fit."""
        model = copy.copy(self)
        model.tau = tau
        model._set_horizons(read_outcome(y))
        model._repeat_warnings()
        return model

    def _predict(self, codes: np.ndarray) -> np.ndarray:
        return np.array([self._restricted_mean(codes, tau) for tau in self.horizons_]).T

    def _restricted_mean(self, codes: np.ndarray, tau: float) -> np.ndarray:
        raise NotImplementedError


def takes_codes(model: Any) -> bool:
    """Whether the model can be given rows that are encoded already, in place of a table.

    Our models can, but not a user's subclass whose own ``fit`` or ``predict`` may read the table.
    """
    kind = type(model)
    is_ours = issubclass(kind, RMSTModel)
    return is_ours and kind.fit is RMSTModel.fit and kind.predict is RMSTModel.predict


def rows_in_use(codes: np.ndarray, outcome: Outcome) -> tuple[np.ndarray, Outcome]:
    """The covariates and outcome without rows that have no time at risk or a weight of 0."""
    if (used := outcome.is_used).all():
        return codes, outcome
    # The outcome is validated again, since the remaining rows may all have equal weights, or all
    # enter at 0.
    return codes[used], Outcome.of(*outcome.rows(used))


def check_parameters(model: Any, n_rows: int, n_columns: int) -> None:
    """Validates a built-in model's parameters without fitting it. A user's model is not checked."""
    if isinstance(model, RMSTModel):
        model._check_parameters(n_rows, n_columns)


def refuse_unsupported(model: Any, name: str, parts: Iterable[str]) -> None:
    """Raises InputError if the outcome has a feature that the model does not support.

    ``parts`` lists the outcome's features, from "competing", "entry", "weights" and "clusters".
    """
    for part in parts:
        if not getattr(model, f"takes_{part}", False):
            raise InputError(
                f"{name} cannot take {PARTS[part]}. Use cox, ridge_cox, sparse_hazard, gee or a "
                f"forest. A method of your own that can must set takes_{part} = True, in R as an "
                "attribute of its function."
            )


def refit_at(model: Any, tau: float, X: Any, y: np.ndarray) -> Any:
    """The model refitted to the same data at another horizon, reusing its fit where possible."""
    if hasattr(model, "refit_at"):
        return model.refit_at(tau, X, y)
    fresh = clone(model).set_params(tau=tau)
    fresh.fit(X, y)
    return fresh


def checked_prediction(model: Any, X: Any, function: str = "predict") -> np.ndarray:
    """A single-horizon model's predictions, checked to be one finite number for each row."""
    predicted = np.asarray(getattr(model, function)(X), dtype=float)
    n_rows = len(X.codes if isinstance(X, Coded) else X)
    if predicted.shape == (n_rows, 1):
        predicted = predicted[:, 0]
    # An array of another shape could broadcast against the true values, and give a wrong but
    # plausible error.
    if predicted.shape != (n_rows,):
        raise FitError(f"{function} gave shape {predicted.shape}, not ({n_rows},).")
    if n_bad := np.count_nonzero(~np.isfinite(predicted)):
        raise FitError(f"{n_bad} of {n_rows} predictions are not finite.")
    return predicted
