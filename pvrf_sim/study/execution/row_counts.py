"""Tracks a run's progress: the rows done, the work left, and any unusually slow fits."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import pyarrow.compute as pc

from pvrf_sim.study.execution.backlog import Backlog
from pvrf_sim.study.execution.fit_clock import Reading
from pvrf_sim.study.execution.jobs import JobRows
from pvrf_sim.study.execution.task_size import kind_of
from pvrf_sim.study.replication.rows import FAILED
from pvrf_sim.study.replication.task import Task

# A fit is reported as slow once it has taken this many times as long as its method's usual
# replication, and at least this many seconds.
_SLOW_FACTOR, _SLOW_SECONDS = 10, 10
# Until a method has finished its first fit, a fit is reported as slow after this many seconds.
_FIRST_FIT_SECONDS = 30


class SlowFit(NamedTuple):
    task: Task
    method: str
    replication: int
    tau: float
    seconds: float
    usual: float | None
    """The mean time of the method's finished fits, in the same design cell if it has any."""


class RowCounts:
    """The counts for the progress display: result rows requested, stored, computed and failed.

    They cover all the studies of a run, or one round of a sample-size search.
    """

    def __init__(self, backlogs: Sequence[Backlog], title: str = "") -> None:
        self._missing = {key: n for backlog in backlogs for key, n in backlog.n_missing.items()}
        self._done: dict[tuple[str, str], float] = defaultdict(float)
        self._seconds: dict[tuple[str, str], float] = defaultdict(float)
        self._by_kind: dict[object, tuple[float, int]] = {}
        self.slow: list[SlowFit] = []
        self.title = title
        self.asked = sum(backlog.n_asked for backlog in backlogs)
        self.stored_before = self.asked - sum(self._missing.values())
        self.computed = self.failed = 0

    def count(self, tasks: Sequence[Task], done: JobRows) -> None:
        self.computed += len(done.rows)
        self.failed += pc.sum(pc.equal(done.rows["status"], FAILED)).as_py()
        for task, report in zip(tasks, done.reports, strict=False):
            seconds, n_rows = self._by_kind.get(kind := kind_of(task), (0.0, 0))
            self._by_kind[kind] = seconds + report.seconds, n_rows + report.n_rows
            for method in task.methods:
                self._done[task.cell.scenario, method.name] += report.n_rows / len(task.methods)
                self._seconds[task.cell.scenario, method.name] += report.seconds / len(task.methods)

    def watch(self, running: Iterable[tuple[Task, Reading]]) -> None:
        self.slow = []
        for task, (_, replication, position, tau, seconds) in running:
            if replication is None or seconds < _SLOW_SECONDS:
                continue
            method = task.methods[position].name
            usual = self._usual_seconds(task, method)
            # The fit at the first horizon may do the work for all horizons, so the threshold is
            # multiplied by their number.
            if seconds > (
                _SLOW_FACTOR * usual * len(task.horizons) if usual else _FIRST_FIT_SECONDS
            ):
                self.slow.append(SlowFit(task, method, replication, tau, seconds, usual))

    def _usual_seconds(self, task: Task, method: str) -> float | None:
        key = (task.cell.scenario, method)
        in_any_cell = self._seconds.get(key, 0.0), self._done.get(key, 0)
        seconds, n_rows = self._by_kind.get(kind_of(task), in_any_cell)
        return seconds / n_rows if n_rows else None

    def work_left(self) -> float:
        """The expected time for the remaining rows, as a multiple of the time spent so far."""
        spent = sum(self._seconds.values())
        each = {key: self._seconds[key] / count for key, count in self._done.items()}
        left = {key: count - self._done.get(key, 0) for key, count in self._missing.items()}
        return sum(n * each.get(key, spent / self.computed) for key, n in left.items()) / spent


Report = Callable[[RowCounts], None]
