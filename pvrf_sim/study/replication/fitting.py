"""Compares one trial's arms by fitting an estimator to it."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from pvrf_sim.basics.errors import FitError, FollowUpError
from pvrf_sim.comparisons.base import Comparison
from pvrf_sim.comparisons.null_hypothesis import Hypothesis
from pvrf_sim.effects.average import contrast_estimate
from pvrf_sim.effects.contrasts import tables_by_arm
from pvrf_sim.methods.registry import build_estimator, is_built_in
from pvrf_sim.models.base import checked_prediction, refit_at, refuse_unsupported
from pvrf_sim.simulation.design import TREATMENT
from pvrf_sim.simulation.sample import Batch, Sample
from pvrf_sim.simulation.setting import ARMS
from pvrf_sim.study.replication.accuracy import Predictions
from pvrf_sim.study.replication.own_results import own_estimate, own_inference
from pvrf_sim.study.replication.task import Task
from pvrf_sim.study.scenario.method_spec import MethodSpec
from pvrf_sim.survival.estimands import RMST_DIFFERENCE


class Fits:
    """One method's fits to one trial. Later horizons reuse the work of the first successful fit."""

    def __init__(self, task: Task, replication: int, method: MethodSpec, train: Sample) -> None:
        self._task, self._replication, self._method, self._train = task, replication, method, train
        self._first: Any = None
        self._test_table: pd.DataFrame | None = None

    def unfitted(self, tau: float) -> Any:
        method = self._method
        model = build_estimator(
            method.method,
            method.params,
            tau=tau,
            random_state=self._task.seed(self._replication, method, "method"),
            known=self._task.cell.population.known,
            folder=self._task.folder,
            estimand=method.estimand,
        )
        refuse_unsupported(model, method.name, self._task.cell.population.outcome_parts)
        return model

    def fitted(self, model: Any, tau: float) -> Any:
        if absent := [arm for arm in ARMS if arm not in self._train.columns[TREATMENT]]:
            raise FollowUpError(f"Nobody is in arm {absent[0]}.")
        X, y = self._visible(self._train.X), self._train.y
        if self._first is not None:
            return refit_at(self._first, tau, X, y)
        model.fit(X, y)
        self._first = model
        return model

    def comparison(self, model: Any, hypothesis: Hypothesis) -> Comparison:
        """The treatment effect, from the model's ``contrast`` method or else its predictions."""
        interval, estimand, functions = self._method.interval, hypothesis.estimand, offers(model)
        assert estimand is not None
        X, y = self._visible(self._train.X), self._train.y
        if interval == "own":
            return own_inference(model.contrast(X, y), hypothesis, int(self._train.event.sum()))
        if interval is None and estimand is RMST_DIFFERENCE and "predict_contrast" in functions:
            contrasts = checked_prediction(model, X, "predict_contrast")
            mean = np.average(contrasts, weights=self._train.population_weights)
            return own_estimate({"estimate": mean})
        if interval is None and (estimand.arm_value != "rmst" or "predict" not in functions):
            return own_estimate(model.contrast(X, y), not is_built_in(self._method.method))
        options: dict[str, Any] = self._method.interval_params.model_dump(exclude_none=True)
        propensity_b = self._task.cell.population.propensity_b
        if interval == "doubly_robust" and propensity_b is not None:
            # The propensity option is the probability of the first treatment level, arm A.
            options["propensity"] = 1 - propensity_b
        options["random_state"] = self._task.seed(self._replication, self._method, "interval")
        estimate, se, df = contrast_estimate(
            model, X, y, TREATMENT, ARMS, interval, scale=estimand.scale, **options
        )
        for name, value in {"ate": estimate, "ate_se": se if interval else 0}.items():
            if not np.isfinite(value):
                raise FitError(f"{name} is not finite.")
        return Comparison(np.full(1, estimate, float), np.full(1, se, float), float(df))

    def predictions(self, model: Any, test_sets: Batch, at: int) -> Predictions:
        """The model's predictions for one trial's test set, as arrays of shape (1, subjects)."""
        if self._test_table is None:
            self._test_table = test_sets.sample(at).X
        X, rows = self._visible(self._test_table), test_sets.entered[at]

        def predicted(table: Any, function: str) -> np.ndarray:
            values = np.zeros((1, len(rows)))
            values[0, rows] = checked_prediction(model, table, function)
            return values

        if "predict" not in offers(model):
            return Predictions(predicted(X, "predict_contrast"), None)
        in_a, in_b = (
            predicted(each, "predict") for each in tables_by_arm(model, X, TREATMENT, ARMS)
        )
        if "predict_contrast" in offers(model):
            return Predictions(predicted(X, "predict_contrast"), (in_a, in_b))
        return Predictions(in_a - in_b, (in_a, in_b))

    def _visible(self, X: pd.DataFrame) -> pd.DataFrame:
        """A copy of the columns that the method may use. A user's method may modify its input."""
        if (covariates := self._method.covariates) is None:
            return X.copy()
        return X[[name for name in X if name in (*covariates, TREATMENT)]].copy()


def offers(model: Any) -> set[str]:
    """Which of ``predict`` and ``predict_contrast`` a fitted model has.

    A method in R has those that its function returned, which it lists in ``functions_``.
    """
    names = getattr(model, "functions_", ("predict", "predict_contrast"))
    return {name for name in names if hasattr(model, name)}


def mtry(model: Any) -> float:
    chosen = getattr(model, "max_features_", None)
    return float(chosen) if isinstance(chosen, Integral) else np.nan
