"""A method's errors against the true RMST of new subjects, and the user's own metrics."""

import math
from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.basics.errors import FitError, reason_for
from pvrf_sim.config.user_code import import_object
from pvrf_sim.simulation.design import TREATMENT
from pvrf_sim.simulation.sample import Batch
from pvrf_sim.simulation.setting import ARMS
from pvrf_sim.study.scenario.cells import Cell
from pvrf_sim.study.scenario.schema import Metric

ERRORS = ("rmse", "rmse_delta", "bias")

Scores = dict[str, np.ndarray]


class Predictions(NamedTuple):
    """A method's predictions for test sets, as arrays of shape (trials, subjects or 1)."""

    contrasts: np.ndarray
    """Each subject's RMST in arm A minus that in arm B."""
    in_arms: Sequence[np.ndarray] | None
    """The RMSTs in arm A and in arm B, unless the method predicts only contrasts."""


def needs_test_set(cell: Cell) -> bool:
    """Whether prediction errors must be averaged over a simulated test set.

    In a randomised design without covariates all subjects of an arm are alike, so the errors can be
    computed exactly.
    """
    return cell.population.propensity_b is None or bool(cell.design.covariate_names)


class TestSets:
    """An independent test set for each of several simulated trials, drawn when first needed.

    A method sees the covariates with their missing values, while the true RMSTs are computed from
    the complete covariates.
    """

    # Without this, pytest would take the class for a test because of its name.
    __test__ = False

    def __init__(self, cell: Cell, replications: tuple[int, ...]) -> None:
        self._cell, self._replications = cell, replications
        self._truths = cache(self._true_rmsts)

    @cached_property
    def batch(self) -> Batch:
        return self._cell.draw_batch(self._replications, "test")

    def errors(self, at: np.ndarray, predicted: Predictions, tau: float) -> Scores:
        """The RMSE of the contrasts, and the RMSE and bias of the RMSTs, in the trials ``at``."""
        true_a, true_b = self._truths(tau)[:, at]
        share_b, weights = self._cell.population.propensity_b, None
        if needs_test_set(self._cell):
            share_b = self.batch.treatment[at]
            weights = self._weights[at] if self._cell.design.generator else None
        assert share_b is not None

        def mean(values: np.ndarray) -> np.ndarray:
            return np.average(values, axis=1, weights=weights)

        errors = {"rmse_delta": np.sqrt(mean((predicted.contrasts - (true_a - true_b)) ** 2))}
        if predicted.in_arms is not None:
            in_a, in_b = predicted.in_arms[0] - true_a, predicted.in_arms[1] - true_b
            errors["rmse"] = np.sqrt(mean((1 - share_b) * in_a**2 + share_b * in_b**2))
            errors["bias"] = mean((1 - share_b) * in_a + share_b * in_b)
        return errors

    def metrics(
        self,
        at: int,
        predicted: Predictions,
        tau: float,
        metrics: Mapping[str, str | Metric],
        folder: Path,
    ) -> Scores:
        """The user's metrics in one trial. Metrics of RMSTs are skipped if none were predicted."""
        in_b, rows = self.batch.treatment[at], self.batch.entered[at]
        true_a, true_b = self._truths(tau)[:, at]
        pairs = {"contrast": (predicted.contrasts[0], true_a - true_b)}
        if predicted.in_arms is not None:
            under_a, under_b = (each[0] for each in predicted.in_arms)
            pairs["rmst"] = np.where(in_b, under_b, under_a), np.where(in_b, true_b, true_a)
        X, scores = self.batch.sample(at).X, {}
        for name, entry in metrics.items():
            if (metric := Metric.from_entry(entry)).of in pairs:
                values = (np.broadcast_to(each, rows.shape)[rows] for each in pairs[metric.of])
                function = import_object(metric.function, folder)
                scores[name] = np.array([_metric(name, function, *values, X.copy())])
        return scores

    @cached_property
    def _weights(self) -> np.ndarray:
        """Each test subject's weight in the mean prediction errors, by (trial, subject).

        It is the sampling weight from a user's generator, and 0 where that returned too few
        subjects.
        """
        weights = np.zeros(self.batch.time.shape)
        for at, rows in enumerate(self.batch.entered):
            weights[at, rows] = self.batch.sample(at).population_weights
        return weights

    def _true_rmsts(self, tau: float) -> np.ndarray:
        """Each test subject's true RMST under each arm, by (arm, trial, subject)."""
        n_trials = len(self._replications)
        if not needs_test_set(self._cell):
            in_arms = np.array(self._cell.population.true_arm_rmsts(tau))
            return np.repeat(in_arms[:, None, None], n_trials, axis=1)
        batch = self.batch
        if isinstance(batch.covariates, dict):
            return self._in_arms(batch.covariates, batch.time.size, tau).reshape(2, n_trials, -1)
        # A user's true_rmst is called with one test set at a time, so that its rounding errors
        # cannot depend on which other replications are computed together with it.
        truths = np.zeros((2, *batch.time.shape))
        for at, rows in enumerate(batch.entered):
            truths[:, at, rows] = self._in_arms(batch.sample(at).columns, rows.sum(), tau)
        return truths

    def _in_arms(self, columns: Mapping[str, Any], n_rows: int, tau: float) -> np.ndarray:
        in_arms = ({**columns, TREATMENT: np.full(n_rows, arm)} for arm in ARMS)
        return np.array([self._cell.population.true_rmst(each, tau) for each in in_arms])


def _metric(name: str, function: Any, *arguments: Any) -> float:
    try:
        value = function(*arguments)
    except Exception as error:
        raise FitError(f"metrics.{name}: {reason_for(error)}") from error
    if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
        raise FitError(f"metrics.{name}: must return one number, not {value!r:.60}.")
    return float(value) if np.isfinite(value) else math.nan
