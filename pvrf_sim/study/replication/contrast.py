"""A fitted model's average contrast, with the interval that its config asks for, and the test."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from pvrf_sim.basics.errors import DataWarning, FitError
from pvrf_sim.effects.average import average_contrast
from pvrf_sim.simulation.design import TREATMENT
from pvrf_sim.simulation.sample import Sample
from pvrf_sim.study.replication.accuracy import ARMS
from pvrf_sim.study.replication.significance import (
    NO_SPREAD,
    degrees_of_freedom,
    normal_interval,
    p_value,
)
from pvrf_sim.study.replication.task import Task
from pvrf_sim.study.scenario.schema import MethodSpec


def predicts(model: Any) -> bool:
    """A method with its own contrast need not; one in R says so only once it is fitted."""
    return hasattr(model, "predict") and getattr(model, "predicts_", True)


def contrast_scores(
    model: Any, train: Sample, task: Task, method: MethodSpec, seed: int
) -> dict[str, float]:
    if method.interval is None and not predicts(model):
        return {"ate": model.contrast(train.X.copy(), train.y)["estimate"]}
    if method.interval == "own":
        estimate, se = _own(model.contrast(train.X.copy(), train.y))
        lower, upper = normal_interval(estimate, se)
    else:
        estimate, se, lower, upper, *_ = _built_in_contrast(model, train, task, method, seed)
    if method.interval is None:
        return {"ate": estimate}
    if se == 0:
        warnings.warn(NO_SPREAD, DataWarning, stacklevel=1)
    p = p_value(task.measures.test, estimate, se, degrees_of_freedom(se, lower, upper))
    return {"ate": estimate, "ate_se": se, "ate_lower": lower, "ate_upper": upper, "p_value": p}


def _built_in_contrast(model: Any, train: Sample, task: Task, method: MethodSpec, seed: int) -> Any:
    options: dict[str, Any] = method.interval_params.model_dump(exclude_none=True)
    propensity_b = task.cell.population.propensity_b
    if method.interval == "doubly_robust" and propensity_b is not None:
        options["propensity"] = 1 - propensity_b  # of the first level, arm A
    return average_contrast(
        model,
        train.X.copy(),
        train.y,
        treatment=TREATMENT,
        levels=ARMS,
        interval=method.interval,
        random_state=seed,
        **options,
    )


def _own(given: Any) -> tuple[float, float]:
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
    return estimate, se
