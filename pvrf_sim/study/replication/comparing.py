"""Applies one method to simulated trials: compares their arms, and scores its predictions."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.basics.errors import FitError, FollowUpError, as_data_warning, reason_for
from pvrf_sim.comparisons.base import BatchTest, Comparison, Question
from pvrf_sim.methods.registry import is_built_in
from pvrf_sim.study.replication.accuracy import ERRORS, Predictions, Scores
from pvrf_sim.study.replication.block import Analysis, Block
from pvrf_sim.study.replication.findings import Findings
from pvrf_sim.study.replication.isolation import isolated
from pvrf_sim.study.replication.task import Task
from pvrf_sim.study.scenario.method_spec import MethodSpec

Work = Callable[[], tuple[Comparison, Scores]]


class Observer(NamedTuple):
    on_error: Callable[[BaseException], None]
    """Called with each error that makes a fit fail."""
    on_fit: Callable[[Any, Any, Any], None]
    """Called with the replication, method and tau before each fit, and with Nones after it."""


class Comparer:
    """Applies one method to a group of simulated trials.

    A vectorised test analyses all trials at once. Estimators and users' metrics take one at a time.
    """

    def __init__(self, task: Task, block: Block, method: MethodSpec, observer: Observer) -> None:
        self._task, self._block, self._method, self._observer = task, block, method, observer
        self._test = task.cell.batch_test(method)
        self.is_batched = task.measures.is_batched(task.cell, method)
        self._hypothesis = method.hypothesis(task.measures.test)
        has_truth = task.cell.population.has_truth
        self._is_scored = task.measures.errors and has_truth and method.has_horizon
        self._fits: dict[tuple[int, int], Any] = {}
        self.setup_seconds = 0.0
        """The time spent building estimators (mostly imports), which is not counted as fitting."""

    def findings(self, analysis: Analysis, tau: float) -> Findings:
        everyone, test = np.arange(len(analysis.at)), self._test
        found = Findings(len(everyone), [*ERRORS, "mtry", *self._task.measures.metrics])
        if test and self.is_batched:
            found.record(everyone, *self._by_test(test, analysis, tau))
        elif test:
            for position in everyone.tolist():
                self._run_one_trial(found, position, analysis, tau, partial(self._test_work, test))
        for position in np.flatnonzero(found.is_open).tolist():
            self._run_one_trial(found, position, analysis, tau, self._estimator_work)
        return found

    def _run_one_trial(
        self,
        found: Findings,
        position: int,
        analysis: Analysis,
        tau: float,
        prepare: Callable[[Analysis, float], Work],
    ) -> None:
        """Runs the method on one trial, and records its result, warnings or error."""
        one, start = analysis.only(position), time.perf_counter()
        replication = self._block.replications[one.at[0]]
        try:
            work = prepare(one, tau)
            self.setup_seconds += time.perf_counter() - start
            self._observer.on_fit(replication, self._method.name, tau)
            with isolated(self._task.seed(replication, self._method, "global")) as caught:
                comparison, scores = work()
        except (Exception, SystemExit) as error:
            if failed := not self._is_short(error, one, tau):
                self._observer.on_error(error)
            found.record_none(position, reason_for(error), failed)
        else:
            found.record(np.array([position]), comparison, scores)
            for each in caught:
                found.warn([position], as_data_warning(each))
        finally:
            self._observer.on_fit(None, None, None)

    def _is_short(self, error: BaseException | None, one: Analysis, tau: float) -> bool:
        """Whether the fit was refused because follow-up ended before tau, which is no failure."""
        while error is not None:
            if isinstance(error, FollowUpError):
                return True
            error = error.__context__
        # A user's method does not raise FollowUpError, so check whether follow-up reaches tau.
        reaches_tau = (curves.is_known(tau)[0] for curves in one.data.curves)
        is_users = not is_built_in(self._method.method)
        return is_users and self._method.has_horizon and not all(reaches_tau)

    def _test_work(self, test: BatchTest, one: Analysis, tau: float) -> Work:
        return partial(self._by_test, test, one, tau)

    def _by_test(
        self, test: BatchTest, analysis: Analysis, tau: float
    ) -> tuple[Comparison, Scores]:
        task, at, test_sets = self._task, analysis.at, self._block.test_sets

        def seeds() -> list[int]:
            return [task.seed(self._block.replications[i], self._method, "interval") for i in at]

        design = task.cell.known_design.with_only(self._method.covariates)
        question = Question(tau, self._hypothesis, design, seeds)
        comparison = test.compare(analysis.data, question).completed(self._hypothesis)
        if not (self._is_scored and comparison.predict) or np.isnan(comparison.estimate).all():
            return comparison, {}
        in_a, in_b = comparison.predict(
            lambda name: test_sets.batch.codes(name)[at], task.cell.design.n_test
        )
        return comparison, self._scores(at, Predictions(in_a - in_b, (in_a, in_b)), tau)

    def _estimator_work(self, one: Analysis, tau: float) -> Work:
        # This import is deferred, since loading scikit-learn takes longer than many studies do.
        from pvrf_sim.study.replication import fitting

        (at,) = one.at
        if (one.look, at) not in self._fits:
            trial = (self._block.replications[at], self._method, one.batch.sample(0))
            self._fits[one.look, at] = fitting.Fits(self._task, *trial)
        fits = self._fits[one.look, at]
        unfitted = fits.unfitted(tau)

        def work() -> tuple[Comparison, Scores]:
            model = fits.fitted(unfitted, tau)
            scores = {"mtry": np.array([fitting.mtry(model)])}
            if self._is_scored and fitting.offers(model):
                predicted = fits.predictions(model, self._block.test_sets.batch, at)
                scores |= self._scores(one.at, predicted, tau)
                for name in ERRORS:
                    if name in scores and not np.isfinite(scores[name][0]):
                        raise FitError(f"{name} is not finite.")
            return fits.comparison(model, self._hypothesis).completed(self._hypothesis), scores

        return work

    def _scores(self, at: np.ndarray, predicted: Predictions, tau: float) -> Scores:
        test_sets, metrics = self._block.test_sets, self._task.measures.metrics
        scores = test_sets.errors(at, predicted, tau)
        if metrics:
            scores |= test_sets.metrics(at[0], predicted, tau, metrics, self._task.folder)
        return scores
