"""What the models that regress pseudo-values on covariates have in common."""

from typing import Self

import numpy as np

from pvrf_sim.basics.encoding import Coded
from pvrf_sim.models.base import RMSTModel
from pvrf_sim.models.pseudo_value.censoring import check_censoring_model, responses
from pvrf_sim.survival.outcome import Outcome


class PseudoValueModel(RMSTModel):
    """Subclasses give ``_regress``, which gets one column of pseudo-values a horizon."""

    censoring_model: str | None

    def regressed_copy(self, rows: Coded, values: np.ndarray) -> Self:
        """A shallow copy, fitted to given pseudo-values of shape (n, k) in place of its own."""
        model = self._copy_for(rows.encoding)
        model._regress(rows.codes, values)
        model._fitted = True
        return model

    def _check_parameters(self, n_rows: int, n_columns: int) -> None:
        check_censoring_model(self.censoring_model)

    def _fit(self, codes: np.ndarray, outcome: Outcome) -> None:
        values = responses(self.censoring_model, self.encoding_, codes, outcome, self.horizons_)
        self._regress(codes, values)

    def _regress(self, codes: np.ndarray, values: np.ndarray) -> None:
        raise NotImplementedError
