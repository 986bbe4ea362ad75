"""Pseudo-value regression with any scikit-learn regressor."""

from typing import Any

import numpy as np

from pvrf_sim.errors import InputError
from pvrf_sim.models.foreign import features_for, seeded_clone
from pvrf_sim.models.pseudo_value.base import PseudoValueModel


class PseudoValueRegressor(PseudoValueModel):
    """E[min(T, tau) | X] by fitting ``regressor`` to pseudo-values, once for each horizon.

    Our forests, and a ``Pipeline`` that starts with a ``ColumnTransformer``, get a data frame with
    categorical columns. Any other regressor gets numbers: a dummy for each level of an unordered
    category but the first, and ranks for an ordered one. ``random_state`` seeds every part of the
    regressor that has no seed of its own. ``regressors_`` holds the fitted copies.
    """

    def __init__(
        self,
        regressor: Any,
        tau: Any,
        *,
        censoring_model: str | None = None,
        random_state: Any = None,
    ) -> None:
        self.regressor = regressor
        self.tau = tau
        self.censoring_model = censoring_model
        self.random_state = random_state

    def _check_parameters(self, n_rows: int, n_columns: int) -> None:
        super()._check_parameters(n_rows, n_columns)
        methods = ("fit", "predict", "get_params")
        if isinstance(self.regressor, type) or not all(hasattr(self.regressor, m) for m in methods):
            raise InputError(
                f"regressor must be a scikit-learn regressor object, not {self.regressor!r}."
            )

    def _regress(self, codes: np.ndarray, values: np.ndarray) -> None:
        features = self._features(codes)
        self.regressors_ = [seeded_clone(self.regressor, self.random_state) for _ in values.T]
        for regressor, response in zip(self.regressors_, values.T, strict=True):
            regressor.fit(features, response)

    def _predict(self, codes: np.ndarray) -> np.ndarray:
        features = self._features(codes)
        return np.column_stack([regressor.predict(features) for regressor in self.regressors_])

    def _features(self, codes: np.ndarray) -> Any:
        return features_for(self.regressor, self.encoding_, codes)
