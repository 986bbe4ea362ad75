"""What the models that regress pseudo-values on covariates have in common."""

from typing import NamedTuple, Self

import numpy as np

from pvrf_sim.basics.encoding import Coded, Encoding
from pvrf_sim.models.base import RMSTModel
from pvrf_sim.models.pseudo_value.censoring import check_censoring_model, responses
from pvrf_sim.survival.entry import as_population
from pvrf_sim.survival.entry_assumptions import warn_of_dependent_entry, warn_of_informative_entry
from pvrf_sim.survival.outcome import Outcome


class Responses(NamedTuple):
    """Pseudo-values by (row, horizon), with the rows' regression weights and clusters."""

    values: np.ndarray
    weights: np.ndarray | None = None
    clusters: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        censoring_model: str | None,
        encoding: Encoding,
        codes: np.ndarray,
        outcome: Outcome,
        horizons: np.ndarray,
    ) -> "Responses":
        population = as_population(outcome)
        values = responses(censoring_model, encoding, codes, population, horizons)
        return cls(values, population.weights_if_any, outcome.clusters)

    def rows(self, chosen: np.ndarray) -> "Responses":
        weights, clusters = (None if part is None else part[chosen] for part in self[1:])
        return Responses(self.values[chosen], weights, clusters)


class PseudoValueModel(RMSTModel):
    """The base class of models that regress pseudo-values, which implement ``_regress``."""

    takes_entry = takes_weights = takes_clusters = True
    censoring_model: str | None

    def regressed_copy(
        self,
        rows: Coded,
        values: np.ndarray,
        weights: np.ndarray | None = None,
        clusters: np.ndarray | None = None,
    ) -> Self:
        """A copy of the model, fitted to the given pseudo-values, by (row, horizon).

        The copy can predict, but has no standard errors.
        """
        model = self._copy_for(rows.encoding)
        relative = None if weights is None else weights / weights.mean()
        model._regress(rows.codes, Responses(values, relative, clusters))
        model._fitted = True
        return model

    def _check_parameters(self, n_rows: int, n_columns: int) -> None:
        check_censoring_model(self.censoring_model)

    def _fit(self, codes: np.ndarray, outcome: Outcome) -> None:
        self._regress(codes, self._responses(codes, outcome))

    def _responses(self, codes: np.ndarray, outcome: Outcome) -> Responses:
        warn_of_dependent_entry(self.encoding_, codes, outcome)
        warn_of_informative_entry(outcome, self.horizons_.max())
        return Responses.of(self.censoring_model, self.encoding_, codes, outcome, self.horizons_)

    def _regress(self, codes: np.ndarray, responses: Responses) -> None:
        raise NotImplementedError
