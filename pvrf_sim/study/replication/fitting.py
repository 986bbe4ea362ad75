"""Compares one trial's arms by fitting an estimator to it."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from pvrf_sim.basics.errors import FitError, FollowUpError
from pvrf_sim.comparisons.base import Comparison
from pvrf_sim.effects.average import contrast_estimate
from pvrf_sim.effects.contrasts import with_treatment
from pvrf_sim.effects.estimate import Estimate
from pvrf_sim.methods.registry import build_estimator
from pvrf_sim.models.base import checked_prediction, refit_at, refuse_unsupported
from pvrf_sim.simulation.design import TREATMENT
from pvrf_sim.simulation.sample import Batch, Sample
from pvrf_sim.simulation.setting import ARMS
from pvrf_sim.study.replication.task import Task
from pvrf_sim.study.scenario.schema import MethodSpec


class Fits:
    """One method on one trial's data. Other horizons start from the first model that fitted."""

    def __init__(self, task: Task, replication: int, method: MethodSpec, train: Sample) -> None:
        self._task, self._replication, self._method, self._train = task, replication, method, train
        self._first: Any = None

    def unfitted(self, tau: float) -> Any:
        method = self._method
        model = build_estimator(
            method.method,
            method.params,
            tau=tau,
            random_state=self._task.seed(self._replication, method, "method"),
            known=self._task.cell.population.known,
            folder=self._task.folder,
            must_predict=method.interval != "own",
        )
        refuse_unsupported(model, method.name, self._task.cell.population.outcome_parts)
        return model

    def fitted(self, model: Any, tau: float) -> Any:
        if absent := [arm for arm in ARMS if arm not in self._train.columns[TREATMENT]]:
            raise FollowUpError(f"Nobody is in arm {absent[0]}.")
        X, y = self._train.X.copy(), self._train.y  # a user's method may change what it is given
        if self._first is not None:
            return refit_at(self._first, tau, X, y)
        model.fit(X, y)
        self._first = model
        return model

    def comparison(self, model: Any) -> Comparison:
        estimate, se, df = self._contrast(model)
        for name, value in {"ate": estimate, "ate_se": se if self._method.interval else 0}.items():
            if not np.isfinite(value):
                raise FitError(f"{name} is not finite.")
        return Comparison(np.full(1, estimate, float), np.full(1, se, float), float(df))

    def _contrast(self, model: Any) -> Estimate:
        method, X, y = self._method, self._train.X.copy(), self._train.y
        if method.interval == "own":
            return _own(model.contrast(X, y))
        if method.interval is None and not predicts(model):
            return Estimate(model.contrast(X, y)["estimate"], np.nan, np.inf)
        options: dict[str, Any] = method.interval_params.model_dump(exclude_none=True)
        propensity_b = self._task.cell.population.propensity_b
        if method.interval == "doubly_robust" and propensity_b is not None:
            options["propensity"] = 1 - propensity_b  # of the first level, arm A
        seed = self._task.seed(self._replication, method, "interval")
        return contrast_estimate(
            model, X, y, TREATMENT, ARMS, method.interval, random_state=seed, **options
        )


def predicts(model: Any) -> bool:
    """A method with its own contrast need not; one in R says so only once it is fitted."""
    return hasattr(model, "predict") and getattr(model, "predicts_", True)


def predictions(model: Any, test_sets: Batch, at: int) -> list[np.ndarray]:
    """One test set's RMSTs in each arm, by (1, subject)."""
    X, predicted = test_sets.sample(at).X, np.zeros((2, 1, test_sets.time.shape[1]))
    for arm in ARMS:
        in_arm = with_treatment(X, TREATMENT, arm)
        predicted[arm, 0, test_sets.entered[at]] = checked_prediction(model, in_arm)
    return list(predicted)


def mtry(model: Any) -> float:
    chosen = getattr(model, "max_features_", None)
    return float(chosen) if isinstance(chosen, Integral) else np.nan


def _own(given: Any) -> Estimate:
    """From a pair, or anything with the keys or attributes ``estimate`` and ``se``."""
    try:
        if isinstance(given, Mapping):
            given = given["estimate"], given["se"]
        elif hasattr(given, "estimate"):
            given = given.estimate, given.se
        estimate, se = (np.asarray(each, dtype=float).item() for each in given)
    except (KeyError, AttributeError, TypeError, ValueError):
        raise FitError(
            f"'interval: own' needs the two numbers 'estimate' and 'se', but got {given!r:.100}."
        ) from None
    if se < 0:
        raise FitError(f"The method's standard error is negative: {se:g}.")
    return Estimate(estimate, se, np.inf)
