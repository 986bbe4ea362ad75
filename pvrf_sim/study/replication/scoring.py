"""Estimators on one replication: generate, fit, predict, score."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from pvrf_sim.basics.errors import FitError, FollowUpError
from pvrf_sim.config.user_code import import_object
from pvrf_sim.effects.contrasts import with_treatment
from pvrf_sim.methods.registry import build_estimator, is_built_in
from pvrf_sim.models.base import checked_prediction, refit_at, refuse_unsupported
from pvrf_sim.simulation.design import TREATMENT
from pvrf_sim.simulation.sample import Sample
from pvrf_sim.study.replication.accuracy import ARMS, error_scores, needs_test_set, true_rmsts
from pvrf_sim.study.replication.contrast import contrast_scores, predicts
from pvrf_sim.study.replication.isolation import isolated
from pvrf_sim.study.replication.rows import FAILED, OK, SHORT, WARNING, Row
from pvrf_sim.study.replication.task import Task, reason_for, storable
from pvrf_sim.study.scenario.schema import MethodSpec
from pvrf_sim.survival.horizon import refuse_beyond_follow_up
from pvrf_sim.survival.outcome import Outcome


def fitted_rows(
    task: Task, replication: int, on_error: Callable[[BaseException], None]
) -> Iterator[Row]:
    try:
        train = task.cell.draw(replication, "train")
    except (Exception, SystemExit) as error:
        on_error(error)
        yield from replace(task, replications=(replication,)).unmeasured(FAILED, reason_for(error))
        return
    for method in task.methods:
        fits = _Fits(task, replication, method, train)
        for horizon in task.horizons:
            row = task.labels(method, horizon) | fits.attempt(horizon.tau, on_error)
            yield row | {"replication": replication, "censored": train.censored}


class _Fits:
    """One method on one replication. Other horizons start from the first model that fitted."""

    def __init__(self, task: Task, replication: int, method: MethodSpec, train: Sample) -> None:
        self.task, self.replication, self.method, self.train = task, replication, method, train
        self.first: Any = None

    def attempt(self, tau: float, on_error: Callable[[BaseException], None]) -> Row:
        start, measured = time.perf_counter(), {}
        try:
            estimator = self._unfitted(tau)  # its imports are no part of the fit
            start = time.perf_counter()
            with isolated(self._seed("global")) as caught:
                measured = self._measure(estimator, tau)
        except (Exception, SystemExit) as error:
            status = SHORT if self._is_short(error, tau) else FAILED
            message = storable(reason_for(error), self.train.warning)
            if status == FAILED:
                on_error(error)
        else:
            message = storable(*(str(warning.message) for warning in caught), self.train.warning)
            status = WARNING if caught or message else OK
        seconds = round(time.perf_counter() - start, 4)
        return measured | {"seconds": seconds, "status": status, "message": message}

    def _is_short(self, error: BaseException | None, tau: float) -> bool:
        """Whether the end of follow-up is why the fit was refused."""
        while error is not None:
            if isinstance(error, FollowUpError):
                return True
            error = error.__context__
        # Others' methods refuse such data in their own words, so the data must tell.
        return not is_built_in(self.method.method) and _ends_before(self.train, tau)

    def _seed(self, purpose: str) -> int:
        return self.task.seed(self.replication, self.method, purpose)

    def _unfitted(self, tau: float) -> Any:
        model = build_estimator(
            self.method.method,
            self.method.params,
            tau=tau,
            random_state=self._seed("method"),
            known=self.task.cell.population.known,
            folder=self.task.folder,
            must_predict=self.method.interval != "own",
        )
        if self.train.competing is not None:  # a user's generator may show them only now
            refuse_unsupported(model, self.method.name, ["competing"])
        return model

    def _measure(self, model: Any, tau: float) -> Row:
        X = self.train.X.copy()  # a user's method may change what it is given
        if absent := [arm for arm in ARMS if arm not in X[TREATMENT].to_numpy()]:
            raise FollowUpError(f"Nobody is in arm {absent[0]}.")
        y = self.train.y
        if self.first is None:
            model.fit(X, y)
            self.first = model
        else:
            model = refit_at(self.first, tau, X, y)
        scores = self._test_scores(model, tau)
        scores |= contrast_scores(model, self.train, self.task, self.method, self._seed("interval"))
        for name, value in scores.items():
            if not math.isfinite(value) and name not in self.task.measures.metrics:
                raise FitError(f"{name} is not finite.")
        mtry = getattr(model, "max_features_", None)
        numbers: Row = {name: float(value) for name, value in scores.items()}
        return numbers | {"mtry": int(mtry) if isinstance(mtry, Integral) else None}

    @cached_property
    def _test(self) -> Sample:
        return self.task.cell.draw(self.replication, "test")

    def _test_scores(self, model: Any, tau: float) -> dict[str, float]:
        """The method sees the test set with its blanks, and the truth is that without them."""
        cell, measures = self.task.cell, self.task.measures
        if not (measures.errors and cell.population.has_truth and predicts(model)):
            return {}
        X, complete = self._test.X, self._test.complete
        predicted = [checked_prediction(model, with_treatment(X, TREATMENT, arm)) for arm in ARMS]
        truths = true_rmsts(cell, complete, len(X), tau)
        in_arm_b = X[TREATMENT].to_numpy()
        errors = [ours - truth for ours, truth in zip(predicted, truths, strict=True)]
        weight = in_arm_b if needs_test_set(cell) else cell.population.propensity_b
        scores = error_scores(errors, weight)
        for name, path in measures.metrics.items():
            as_treated = (np.where(in_arm_b, in_b, in_a) for in_a, in_b in (predicted, truths))
            scores[name] = _metric(
                name, import_object(path, self.task.folder), *as_treated, X.copy()
            )
        return scores


def _metric(name: str, function: Any, *arguments: Any) -> float:
    try:
        value = function(*arguments)
    except Exception as error:
        raise FitError(f"metrics.{name}: {reason_for(error)}") from error
    if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
        raise FitError(f"metrics.{name}: must return one number, not {value!r:.60}.")
    return float(value) if np.isfinite(value) else math.nan


def _ends_before(train: Sample, tau: float) -> bool:
    ended = train.event if train.competing is None else train.event | train.competing
    in_arms = [train.X[TREATMENT].to_numpy() == arm for arm in ARMS]
    try:
        for rows in in_arms:
            refuse_beyond_follow_up(Outcome.of(train.time[rows], ended[rows]), tau)
    except FollowUpError:
        return True
    return False
