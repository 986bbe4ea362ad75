"""One method on one replication: generate, fit, predict, score. It touches no file or worker."""

import math
import random
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from pvrf_sim.effects.average import average_contrast
from pvrf_sim.effects.contrasts import with_treatment
from pvrf_sim.errors import FitError, InputError
from pvrf_sim.methods.registry import build_estimator
from pvrf_sim.models.base import checked_prediction, refit_at
from pvrf_sim.simulation.design import TREATMENT
from pvrf_sim.simulation.generator import Sample
from pvrf_sim.simulation.population import Horizon
from pvrf_sim.simulation.truth import true_rmst
from pvrf_sim.study.replication.rows import FAILED, OK, WARNING, Row
from pvrf_sim.study.replication.task import Task
from pvrf_sim.study.scenario.cells import Cell
from pvrf_sim.survival.outcome import survival_outcome

_ARMS = (0, 1)
# These speak of the code, not the fit, and when they appear depends on what ran before.
_NOT_ABOUT_THE_FIT = (ResourceWarning, ImportWarning, DeprecationWarning, PendingDeprecationWarning)


def run_task(task: Task) -> list[Row]:
    """A row for each horizon of the task, whatever the method does."""
    fits = _Fits(task)
    return [_attempt(fits, horizon) for horizon in task.horizons]


def _attempt(fits: "_Fits", horizon: Horizon) -> Row:
    start = time.perf_counter()
    try:
        estimator = fits.unfitted(horizon.tau)  # its imports are no part of the fit
        start = time.perf_counter()
        with _repeatable(fits.task.seed("global")) as caught:
            measured = fits.measure(estimator, horizon.tau)
    except (Exception, SystemExit) as error:
        status, message, measured = FAILED, _reason(error), {}
    else:
        message = "; ".join(dict.fromkeys(str(warning.message) for warning in caught))
        status = WARNING if caught else OK
    seconds = round(time.perf_counter() - start, 4)
    return fits.task.row(horizon, status, message, seconds=seconds, **measured)


def _reason(error: BaseException) -> str:
    ours = isinstance(error, InputError | FitError)
    return str(error) if ours else f"{type(error).__name__}: {error}"


@contextmanager
def _repeatable(seed: int) -> Iterator[list[warnings.WarningMessage]]:
    """Make a fit independent of the machine's cores and of earlier fits, and catch its warnings."""
    # For users' methods that draw from the global generators.
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    with _thread_pools(len(sys.modules)).limit(limits=1):  # noqa: SIM117
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for category in _NOT_ABOUT_THE_FIT:
                warnings.simplefilter("ignore", category)
            yield caught


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> ThreadpoolController:
    """Finding the libraries is slow, so it is repeated only after something was imported."""
    return ThreadpoolController()


class _Fits:
    """The data of a task, and the first model that fitted, from which the other horizons start."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.samples: tuple[Sample, Sample] | None = None
        self.first: Any = None

    def unfitted(self, tau: float) -> Any:
        task, population = self.task, self.task.cell.population
        known = {
            "terms": population.design.true_terms,
            "treatment": TREATMENT,
            "transition": population.transition,
        }
        return build_estimator(
            task.method.method,
            task.method.params,
            tau=tau,
            random_state=task.seed("method"),
            known=known,
            folder=task.folder,
        )

    def measure(self, model: Any, tau: float) -> dict[str, Any]:
        cell, replication = self.task.cell, self.task.replication
        if self.samples is None:
            self.samples = cell.draw(replication, "train"), cell.draw(replication, "test")
        train, test = self.samples
        # Copies, since a user's method may change what it is given.
        X, y = train.X.copy(), survival_outcome(train.time, train.event)
        if self.first is None:
            model.fit(X, y)
            self.first = model
        else:
            model = refit_at(self.first, tau, X, y)
        scores = _test_errors(model, cell, test.X, tau) | _average(model, self.task, train)
        for name, value in scores.items():
            if not math.isfinite(value):
                raise FitError(f"{name} is not finite.")
        mtry = getattr(model, "max_features_", None)
        return scores | {"mtry": int(mtry) if isinstance(mtry, Integral) else None}


def _test_errors(model: Any, cell: Cell, X: pd.DataFrame, tau: float) -> dict[str, float]:
    errors = []
    for arm in _ARMS:
        in_arm = with_treatment(X, TREATMENT, arm)
        truth = true_rmst(cell.population, in_arm, tau)
        errors.append(checked_prediction(model, in_arm) - truth)
    as_treated = np.where(X[TREATMENT] == _ARMS[0], *errors)
    return {
        "rmse": math.sqrt(np.mean(as_treated**2)),
        "rmse_delta": math.sqrt(np.mean((errors[0] - errors[1]) ** 2)),
        "bias": float(np.mean(as_treated)),
    }


def _average(model: Any, task: Task, train: Sample) -> dict[str, float]:
    method, treatment = task.method, task.cell.design.treatment
    options: dict[str, Any] = method.interval_params.model_dump(exclude_none=True)
    if method.interval == "doubly_robust" and not any(treatment.confounding.values()):
        options["propensity"] = 1 - treatment.probability  # of the first level, arm A
    contrast = average_contrast(
        model,
        train.X.copy(),
        survival_outcome(train.time, train.event),
        treatment=TREATMENT,
        levels=_ARMS,
        interval=method.interval,
        random_state=task.seed("interval"),
        **options,
    )
    scores = {"ate": contrast.estimate}
    if method.interval:
        scores |= {"ate_se": contrast.se, "ate_lower": contrast.lower, "ate_upper": contrast.upper}
    return {name: float(value) for name, value in scores.items()}
