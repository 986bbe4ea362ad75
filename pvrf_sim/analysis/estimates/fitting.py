"""Everything that an analysis computes with one method."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.analysis.cohort.patients import Cohort
from pvrf_sim.analysis.estimates.adjusted import Adjusted, Adjuster
from pvrf_sim.analysis.estimates.cross_validation import Splits, Validation, cross_validate
from pvrf_sim.analysis.estimates.notes import Notes
from pvrf_sim.basics.errors import InputError, listing
from pvrf_sim.basics.seeds import named_generator, named_seed
from pvrf_sim.effects.contrasts import final_model, individual_contrasts
from pvrf_sim.effects.doubly_robust.formulas import ROUNDING
from pvrf_sim.effects.heterogeneity import Heterogeneity, ranking_test
from pvrf_sim.effects.shapley import (
    ShapleyValues,
    forest_of,
    has_fast_shapley_values,
    sampled_shapley_values,
    shapley_values,
)
from pvrf_sim.methods.registry import build_estimator, method_label
from pvrf_sim.methods.spec import Method
from pvrf_sim.models.base import check_parameters, checked_prediction, refuse_unsupported
from pvrf_sim.models.hazard.failure_time import FailureTimeModel

FORESTS = ("conditional_forest", "cart_forest")
# The most patients who get Shapley values, the size of the background sample, and its size for a
# forest in a cohort above that limit, where each tree uses only a subsample of the background.
_SHAPLEY_PATIENTS, _BACKGROUND, _SAMPLED_BACKGROUND = 1000, 200, 500


@dataclass
class MethodResult:
    """One method's results. ``model``, ``predicted`` and ``contrasts`` come from the full fit."""

    model: Any
    predicted: np.ndarray
    contrasts: np.ndarray
    validation: Validation
    adjusted: Adjusted | None = None
    shapley: ShapleyValues | None = None

    @property
    def weights(self) -> dict[str, float]:
        """An ensemble's weight for each member; empty for any other method."""
        weights = getattr(self.model, "weights_", None)
        return dict(weights.items()) if isinstance(weights, dict | pd.Series) else {}


class Ranking(NamedTuple):
    """The test of whether one method can tell who benefits more from treatment."""

    method: str
    test: Heterogeneity | None
    """None where the method's fits to the training folds give everyone the same contrast."""


@dataclass(frozen=True)
class Fitter:
    """Builds, fits and cross-validates the methods of one analysis."""

    config: AnalysisConfig
    cohort: Cohort
    n_jobs: int
    folder: Path | None

    def build(self, method: Method, fold: int = 0) -> Any:
        """An unfitted estimator, seeded by its name so that other methods do not affect it."""
        treatment = self.cohort.treatment
        estimator = build_estimator(
            method.method,
            method.params,
            tau=self.config.horizon,
            random_state=named_seed(self.config.seed, method.name, fold),
            known={} if treatment is None else {"treatment": treatment},
            folder=self.folder,
        )
        shared = {"n_jobs": self.n_jobs, "censoring_model": self.config.censoring_model}
        open_params = set(estimator.get_params(deep=False)) - set(method.params)
        return estimator.set_params(**{key: shared[key] for key in open_params & set(shared)})

    def check(self, method: Method) -> None:
        """Refuses a wrong name or parameter, or data that the method cannot take, without a fit."""
        model = self.build(method)
        check_parameters(model, *self.cohort.X.shape)
        parts = {*self.cohort.outcome.parts, *["competing"] * self.cohort.has_competing}
        refuse_unsupported(final_model(model), f"The method '{method.name}'", sorted(parts))
        rows = self.cohort.X.index[self.cohort.time == 0]
        if isinstance(model, FailureTimeModel) and len(rows):
            raise InputError(
                f"{self.cohort.source}, row {listing(rows)}: the {method.method} model cannot take "
                "a time of 0. Leave out that method, or correct the time."
            )

    def fit(
        self, method: Method, splits: Splits, adjuster: Adjuster, notes: Notes
    ) -> MethodResult | None:
        """All results of one method, or None if its fit fails; ``notes`` then holds the reason."""
        label, cohort, result = method_label(method.name), self.cohort, None
        with notes.attempting(label):
            model = self.build(method)
            model.fit(cohort.inputs, cohort.y)
            result = MethodResult(
                model,
                checked_prediction(model, cohort.inputs),
                self._contrasts(model),
                cross_validate(lambda fold: self.build(method, fold), splits),
            )
        if result and cohort.contrast:
            # Only the refits' warnings are attributed to this method; the others concern the data.
            with notes.attempting(f"{label}, doubly robust contrast", warnings_of=""):
                adjuster.prepare(result.model)
                with notes.watching(label):
                    scores = adjuster.scores(result.model, result.validation)
                result.adjusted = adjuster.summarise(scores)
        if result and has_fast_shapley_values(result.model):
            with notes.attempting(f"{label}, Shapley values"):
                result.shapley = self._shapley(result.model)
        return result

    def test_ranking(self, results: dict[str, MethodResult], notes: Notes) -> Ranking | None:
        """The heterogeneity test of a forest, or else of the first method whose contrasts vary."""
        for name in dict.fromkeys(name for name in (*FORESTS, *results) if name in results):
            result, label = results[name], method_label(name)
            if result.adjusted and np.ptp(result.contrasts) > ROUNDING * self.config.horizon:
                with notes.attempting(f"{label}, heterogeneity test"):
                    return Ranking(name, ranking_test(result.model, result.adjusted.scores))
                break
        return None

    def _contrasts(self, model: Any) -> np.ndarray:
        cohort = self.cohort
        if cohort.contrast is None:
            return np.full(len(cohort.X), np.nan)
        return individual_contrasts(model, cohort.inputs, cohort.treatment, cohort.contrast)

    def _shapley(self, model: Any) -> ShapleyValues:
        X, rng = self.cohort.inputs, named_generator(self.config.seed, "shapley")
        drawn = rng.permutation(len(X))
        is_sampled = len(X) > _SHAPLEY_PATIENTS and forest_of(model) is not None
        size = _SAMPLED_BACKGROUND if is_sampled else _BACKGROUND
        shares = self.cohort.shares()
        background = drawn[:size] if shares is None else rng.choice(len(X), size, p=shares)
        compute = sampled_shapley_values if is_sampled else shapley_values
        patients = X.iloc[np.sort(drawn[:_SHAPLEY_PATIENTS])]
        return compute(model, patients, X.iloc[background], n_jobs=self.n_jobs)
