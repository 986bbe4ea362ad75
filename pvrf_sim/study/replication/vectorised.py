"""Kaplan-Meier and the log-rank test on many replications at once, with no heavy import."""

import time
import warnings
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from pvrf_sim.basics.errors import FollowUpError
from pvrf_sim.methods.registry import LOGRANK
from pvrf_sim.simulation.sample import Batch
from pvrf_sim.study.replication.accuracy import ARMS, BlockErrors, needs_test_set
from pvrf_sim.study.replication.rows import OK, SHORT, WARNING, as_table
from pvrf_sim.study.replication.significance import NO_SPREAD, normal_interval, p_value
from pvrf_sim.study.replication.task import Task, storable
from pvrf_sim.study.scenario.schema import MethodSpec
from pvrf_sim.survival.batched import ArmCurves, risk_sets
from pvrf_sim.survival.horizon import FEW_SUBJECTS, checked_horizons
from pvrf_sim.survival.logrank import logrank_statistic
from pvrf_sim.survival.outcome import Outcome

Columns = dict[str, np.ndarray]

_SUBJECTS_IN_CACHE = 64_000
_USERS_SAMPLES = 4  # few, since nothing says how long a user's generator takes
_NO_COMPARISON = "No event came while both arms were at risk, so the test does not reject."


def block_size(task: Task) -> int:
    design = task.cell.design
    is_scored = task.measures.errors and needs_test_set(task.cell)
    n_truths = design.n_test * len(ARMS) * len(task.horizons) * is_scored
    size = max(1, _SUBJECTS_IN_CACHE // (design.n_train + n_truths))
    return min(size, _USERS_SAMPLES) if design.generator else size


class VectorisedRows:
    """Gathers a task's rows, a block of replications at a time."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._errors = BlockErrors(task.cell) if task.measures.errors else None
        self._blocks: dict[tuple[int, int], list[Columns]] = defaultdict(list)

    def add(self, replications: tuple[int, ...]) -> None:
        """Adds nothing if it raises."""
        task, start = self._task, time.perf_counter()
        block = _Block(task, replications, self._errors)
        computed = {
            (i, j): block.columns(method, horizon.tau)
            for i, method in enumerate(task.methods)
            for j, horizon in enumerate(task.horizons)
        }
        seconds = (time.perf_counter() - start) / len(computed) / len(replications)
        shared = {
            "replication": np.array(replications),
            "censored": block.batch.censored,
            "seconds": np.full(len(replications), round(seconds, 7)),
        }
        for place, columns in computed.items():
            self._blocks[place].append(columns | shared)

    def tables(self) -> Iterator[pa.Table]:
        task = self._task
        for (i, j), blocks in self._blocks.items():
            columns = {name: np.concatenate([each[name] for each in blocks]) for name in blocks[0]}
            labels = as_table([task.labels(task.methods[i], task.horizons[j])])
            labels = labels.take(np.zeros(len(columns["replication"]), dtype=np.int32))
            yield pa.table(dict(zip(labels.column_names, labels.columns, strict=True)) | columns)


class _Block:
    """Some replications' data, and what their methods and horizons share."""

    def __init__(
        self, task: Task, replications: tuple[int, ...], errors: BlockErrors | None
    ) -> None:
        self._test, self._replications, self._errors = task.measures.test, replications, errors
        self.batch: Batch = task.cell.draw_batch(replications)
        batch = self.batch
        self._arm = np.where(batch.entered, batch.treatment.astype(np.int8), np.int8(-1))
        self._sets = risk_sets(batch.time, batch.event, self._arm, batch.competing)

    def columns(self, method: MethodSpec, tau: float) -> Columns:
        return self._logrank if method.method == LOGRANK else self._kaplan_meier(method, tau)

    @cached_property
    def _curves(self) -> list[ArmCurves]:
        return [ArmCurves(self._sets.times, counts) for counts in self._sets.arms]

    @cached_property
    def _logrank(self) -> Columns:
        # More events than expected in arm B speak for arm A, as a positive contrast does.
        excess, variance = logrank_statistic(self._sets)
        test = self._test.model_copy(update={"margin": 0.0})
        notes = {at: [_NO_COMPARISON] for at in np.flatnonzero(variance == 0).tolist()}
        return {"p_value": p_value(test, excess, np.sqrt(variance))} | self._outcomes(notes)

    def _kaplan_meier(self, method: MethodSpec, tau: float) -> Columns:
        (in_a, variance_a), (in_b, variance_b) = (
            each.restricted_mean(tau) for each in self._curves
        )
        estimate, se = in_a - in_b, np.sqrt(variance_a + variance_b)
        is_short = np.isnan(estimate)
        doubtful = np.flatnonzero(is_short | self._has_few_followed(tau))
        notes = {at: self._follow_up_notes(at, tau) for at in doubtful.tolist()}
        columns = {"ate": estimate}
        if self._errors is not None:
            scores = self._errors.scores(self._replications, tau, (in_a, in_b))
            columns |= {name: np.where(is_short, np.nan, each) for name, each in scores.items()}
        if method.interval:
            lower, upper = normal_interval(estimate, se)
            columns |= {"ate_se": se, "ate_lower": lower, "ate_upper": upper}
            columns["p_value"] = p_value(self._test, estimate, se)
            for at in np.flatnonzero(se == 0).tolist():
                notes.setdefault(at, []).append(NO_SPREAD)
        return columns | self._outcomes(notes, is_short)

    def _has_few_followed(self, tau: float) -> np.ndarray:
        """Marks each replication of which ``checked_horizons`` might warn."""
        followed = np.array([curves.followed(tau) for curves in self._curves])
        sizes = np.array([counts.size for counts in self._sets.arms])
        followed, sizes = (np.vstack([each, each.sum(axis=0)]) for each in (followed, sizes))
        return (followed < np.minimum(FEW_SUBJECTS, sizes // 10)).any(axis=0)

    def _follow_up_notes(self, at: int, tau: float) -> list[str]:
        """What an estimator says of this replication: why it refuses tau, or else its warnings."""
        batch, arm = self.batch, self._arm[at]
        ended = batch.event[at] | (False if batch.competing is None else batch.competing[at])
        if absent := [level for level in ARMS if level not in arm]:
            return [f"Nobody is in arm {absent[0]}."]
        groups = {"": arm >= 0} | {f"In arm {level}: ": arm == level for level in ARMS}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for where, rows in groups.items():
                try:
                    checked_horizons(Outcome.of(batch.time[at, rows], ended[rows]), tau)
                except FollowUpError as error:
                    return [f"{where}{error}"]
        return [str(warning.message) for warning in caught]

    def _outcomes(self, notes: dict[int, list[str]], is_short: Any = False) -> Columns:
        messages = np.array(self.batch.warnings, dtype=object)
        for at in {*notes, *np.flatnonzero(messages != "").tolist()}:
            messages[at] = storable(*notes.get(at, ()), messages[at])
        status = np.array([OK, WARNING, SHORT], dtype=object)
        return {"status": status[np.where(is_short, 2, messages != "")], "message": messages}
