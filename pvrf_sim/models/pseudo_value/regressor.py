"""Pseudo-value regression with any scikit-learn regressor."""

from typing import Any

import numpy as np

from pvrf_sim.basics.errors import InputError
from pvrf_sim.models.base import refuse_unsupported
from pvrf_sim.models.pseudo_value.base import PseudoValueModel, Responses
from pvrf_sim.models.user_estimators import Features, fit_keyword, fit_with, seeded_clone


class PseudoValueRegressor(PseudoValueModel):
    """E[min(T, tau) | X] by fitting ``regressor`` to pseudo-values, once for each horizon.

    Our forests, and a ``Pipeline`` that starts with a ``ColumnTransformer``, get a data frame with
    categorical columns. Any other regressor gets numbers: a dummy for each level of an unordered
    category but the commonest, in order of frequency, and ranks for an ordered one. Missing values
    are passed on if the regressor takes them or imputes them itself, and are otherwise imputed as
    for the linear models. Delayed entry and sampling weights need a regressor whose ``fit`` takes
    ``sample_weight``.

    Parameters
    ----------
    regressor : scikit-learn regressor
        It is copied, and never fitted itself.
    tau : float or sequence of float
        The horizons.
    censoring_model : {None, "cox"}, default None
        "cox" allows for censoring that depends on the covariates.
    random_state : int, generator or None, default None
        Seeds every part of the regressor that has no seed of its own.

    Attributes
    ----------
    regressors_ : list
        The fitted copies, one a horizon.

    Examples
    --------
    >>> import pvrf_sim as pv
    >>> from lifelines.datasets import load_rossi
    >>> data = load_rossi()
    >>> X, y = data[["fin", "age", "prio"]], pv.survival_outcome(data["week"], data["arrest"])
    >>> from sklearn.linear_model import Ridge
    >>> model = pv.PseudoValueRegressor(Ridge(), tau=52).fit(X, y)
    >>> model.predict(X[:3]).round(1)
    array([45.3, 40.1, 36.5])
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

    @property
    def takes_weights(self) -> bool:  # type: ignore[override]
        return fit_keyword(self.regressor, "sample_weight") is not None

    takes_entry = takes_weights

    def _check_parts(self, parts: tuple[str, ...]) -> None:
        name = f"{type(self.regressor).__name__}, whose fit has no sample_weight,"
        refuse_unsupported(self, name, parts)

    def _check_parameters(self, n_rows: int, n_columns: int) -> None:
        super()._check_parameters(n_rows, n_columns)
        methods = ("fit", "predict", "get_params")
        if isinstance(self.regressor, type) or not all(hasattr(self.regressor, m) for m in methods):
            raise InputError(
                f"regressor must be a scikit-learn regressor object, not {self.regressor!r}."
            )

    def _regress(self, codes: np.ndarray, responses: Responses) -> None:
        values, weights, clusters = responses
        if weights is not None:
            self._check_parts(("weights",))
        self._features = Features.fit(self.regressor, self.encoding_, codes)
        features = self._features.of(codes)
        self.regressors_ = [seeded_clone(self.regressor, self.random_state) for _ in values.T]
        for regressor, response in zip(self.regressors_, values.T, strict=True):
            fit_with(regressor, features, response, sample_weight=weights, clusters=clusters)

    def _predict(self, codes: np.ndarray) -> np.ndarray:
        features = self._features.of(codes)
        return np.column_stack([regressor.predict(features) for regressor in self.regressors_])
