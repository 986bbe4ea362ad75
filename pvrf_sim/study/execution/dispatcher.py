"""Hands tasks to workers, and turns the death of a worker into a retry or a failed row."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import joblib
import pyarrow as pa

from pvrf_sim.methods.registry import find_entry
from pvrf_sim.study.execution.backlog import Backlog
from pvrf_sim.study.execution.cluster import ClusterPool
from pvrf_sim.study.execution.fit_clock import Reading
from pvrf_sim.study.execution.options import RunOptions
from pvrf_sim.study.execution.pool import Job, LocalPool, Pool
from pvrf_sim.study.execution.row_counts import Report, RowCounts
from pvrf_sim.study.execution.task_size import TaskSizer
from pvrf_sim.study.execution.worker import Death
from pvrf_sim.study.replication.rows import FAILED, as_table
from pvrf_sim.study.replication.task import Task
from pvrf_sim.study.scenario.loading import Scenario


class Dispatcher:
    def __init__(self, scenarios: Sequence[Scenario], options: RunOptions) -> None:
        self._is_local = options.scheduler is None
        self._sizer = TaskSizer()
        self._pool: Pool = (
            LocalPool(options.jobs or joblib.cpu_count(), options.timeout)
            if options.scheduler is None
            else ClusterPool(options.scheduler, scenarios, options.timeout)
        )

    def compute(
        self, backlogs: Sequence[Backlog], counts: RowCounts, report: Report
    ) -> Iterator[tuple[str, pa.Table]]:
        """The missing rows as they arrive, each batch with the name of its study."""

        def show_progress() -> None:
            counts.watch(self._pool.running())
            report(counts)

        if self._is_local:
            _compile_if_needed(backlogs)
        report(counts)
        tasks = chain.from_iterable(backlog.tasks(self._sizer) for backlog in backlogs)
        for task, rows in self.run(tasks, show_progress):
            yield task.cell.scenario, rows
            counts.count(task, rows)
            show_progress()

    def run(
        self, tasks: Iterable[Task], on_wait: Callable[[], None] = lambda: None
    ) -> Iterator[tuple[Task, pa.Table]]:
        """The rows of every task, as they arrive, which may be in several parts."""
        pool, jobs = self._pool, map(Job, tasks)
        again: deque[Job] = deque()
        n_running = 0
        arrived = None
        while True:
            while pool.has_room() and (job := again.popleft() if again else next(jobs, None)):
                pool.submit(job)
                n_running += 1
            if arrived:  # only now, so that no worker waits while rows are saved
                yield arrived
                arrived = None
            if not n_running:
                return
            if (finished := pool.collect()) is None:
                on_wait()
                continue
            n_running -= 1
            (task, is_retry), result = finished
            if not isinstance(result, Death):
                arrived = task, result
                self._sizer.record(task, result)
                again.extend(map(Job, _unfinished(task, len(result), self._sizer.size(task))))
            elif result.fit:
                alone, *others = _split_at(task, result.fit)
                (row,) = alone.unmeasured(FAILED, result.reason)
                arrived = alone, as_table([row | {"seconds": round(result.fit.seconds, 4)}])
                again.extend(Job(other) for other in others if other.n_rows)
            elif is_retry and task.n_rows == 1:
                arrived = task, as_table(task.unmeasured(FAILED, result.reason))
            else:
                # It may have been killed from outside, or die at only one of its rows.
                again.extend(Job(part, is_retry=True) for part in task.parts())

    def close(self) -> None:
        self._pool.close()


def _unfinished(task: Task, n_rows: int, size: int) -> list[Task]:
    """What is left of a task that took longer than expected, in tasks of a better size."""
    left = task.replications[len(task.replications) * n_rows // task.n_rows :]
    return [replace(task, replications=left[at : at + size]) for at in range(0, len(left), size)]


def _split_at(task: Task, fit: Reading) -> list[Task]:
    """That one fit, and then all the task's others. Some parts may be empty."""
    at, method = task.replications.index(fit.replication), task.methods[fit.method]
    replication = replace(task, replications=task.replications[at : at + 1])
    own = replace(replication, methods=(method,))
    horizon = next(each for each in task.horizons if each.tau == fit.tau)
    return [
        replace(own, horizons=(horizon,)),
        replace(task, replications=task.replications[:at]),
        replace(own, horizons=tuple(each for each in task.horizons if each is not horizon)),
        replace(replication, methods=tuple(each for each in task.methods if each is not method)),
        replace(task, replications=task.replications[at + 1 :]),
    ]


def _compile_if_needed(backlogs: Sequence[Backlog]) -> None:
    """Once, here, so that the workers find the compiled forests in the cache."""
    entries = [find_entry(name) for backlog in backlogs for name in backlog.methods()]
    if algorithms := {entry.fixed.get("algorithm") for entry in entries if entry.grows_forests}:
        from pvrf_sim.forest.warm_up import compile_forests

        compile_forests(algorithms)
