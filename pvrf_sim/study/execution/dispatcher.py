"""Hands tasks to workers, and turns the death of a worker into a retry or a failed row."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, zip_longest

import joblib
import pyarrow as pa

from pvrf_sim.methods.registry import find_entry
from pvrf_sim.study.execution.backlog import Backlog
from pvrf_sim.study.execution.cluster import ClusterPool
from pvrf_sim.study.execution.fit_clock import Reading
from pvrf_sim.study.execution.jobs import Job, JobRows
from pvrf_sim.study.execution.pool import LocalPool, Pool
from pvrf_sim.study.execution.row_counts import Report, RowCounts
from pvrf_sim.study.execution.run_options import RunOptions
from pvrf_sim.study.execution.task_size import JOB_SECONDS, TaskSizer
from pvrf_sim.study.execution.worker import Death
from pvrf_sim.study.replication.rows import FAILED, as_table
from pvrf_sim.study.replication.task import Task
from pvrf_sim.study.scenario.loading import Scenario

# The most tasks in one job. Their expected times may be far too low, if they were estimated from a
# task that failed at once.
_MOST_TASKS = 100


class Dispatcher:
    def __init__(self, scenarios: Sequence[Scenario], options: RunOptions) -> None:
        self._is_local = options.scheduler is None
        self._sizer = TaskSizer()
        self._deferred: list[Callable[[], object]] = []
        self._pool: Pool = (
            LocalPool(options.jobs or joblib.cpu_count(), options.timeout)
            if options.scheduler is None
            else ClusterPool(options.scheduler, scenarios, options.timeout)
        )

    def once_busy(self, work: Callable[[], object]) -> None:
        """Does this work in the parent process as soon as the workers have been given jobs."""
        self._deferred.append(work)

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
        for job, done in self.run(tasks, show_progress):
            yield job.tasks[0].cell.scenario, done.rows
            counts.count(job.tasks, done)
            show_progress()

    def run(
        self, tasks: Iterable[Task], on_wait: Callable[[], None] = lambda: None
    ) -> Iterator[tuple[Job, JobRows]]:
        """The rows of all the tasks, as they arrive. One task's rows may come in several parts."""
        pool, jobs = self._pool, self._jobs(tasks)
        again: deque[Job] = deque()
        n_running = 0
        arrived = None
        while True:
            while pool.has_room() and (job := again.popleft() if again else next(jobs, None)):
                pool.submit(job)
                n_running += 1
            # Results are yielded after new jobs are submitted, so no worker waits during a save.
            if arrived:
                yield arrived
                arrived = None
            if not n_running:
                return
            while self._deferred:
                self._deferred.pop()()
            if (finished := pool.collect()) is None:
                on_wait()
                continue
            n_running -= 1
            job, result = finished
            if isinstance(result, Death):
                arrived, retries = _after_death(job, result)
                again.extend(retries)
            else:
                arrived = job, result
                again.extend(self._jobs(self._unfinished(job, result)))

    def close(self) -> None:
        self._pool.close()

    def _jobs(self, tasks: Iterable[Task]) -> Iterator[Job]:
        """Groups quick tasks into jobs, since sending one costs about as much as running it."""
        together: list[Task] = []
        total = 0.0
        for task in tasks:
            seconds = self._sizer.expected_seconds(task)
            is_of_other_study = together and together[0].cell.scenario != task.cell.scenario
            if together and (is_of_other_study or total + seconds > JOB_SECONDS):
                yield Job(tuple(together))
                together, total = [], 0.0
            together.append(task)
            total += seconds
            # A job that is half full is sent before the next task is created, so that the next
            # task's size can be based on the latest timings.
            if total > JOB_SECONDS / 2 or len(together) == _MOST_TASKS:
                yield Job(tuple(together))
                together, total = [], 0.0
        if together:
            yield Job(tuple(together))

    def _unfinished(self, job: Job, done: JobRows) -> Iterator[Task]:
        """Records a job's timings, and yields its uncomputed replications as resized tasks."""
        for task, report in zip_longest(job.tasks, done.reports):
            if report is None:
                yield task
                continue
            self._sizer.record(task, report)
            left = task.replications[len(task.replications) * report.n_rows // task.n_rows :]
            size = self._sizer.size(task)
            for at in range(0, len(left), size):
                yield replace(task, replications=left[at : at + size])


def _after_death(job: Job, death: Death) -> tuple[tuple[Job, JobRows] | None, list[Job]]:
    """Handles a worker's death: returns a failed row if one fit is to blame, and jobs to retry."""
    if death.fit:
        at = death.fit.task
        alone, *rest = _split_at(job.tasks[at], death.fit)
        (row,) = alone.unmeasured(FAILED, death.reason)
        failed = as_table([row | {"seconds": round(death.fit.seconds, 4)}])
        others = [*job.tasks[:at], *rest, *job.tasks[at + 1 :]]
        return (Job((alone,)), JobRows.of([failed])), [Job((x,)) for x in others if x.n_rows]
    task, *others = job.tasks
    if job.is_retry and task.n_rows == 1:
        return (job, JobRows.of([as_table(task.unmeasured(FAILED, death.reason))])), []
    # The cause is unknown: the worker may have been killed from outside, or one fit may crash it.
    # So the job is split, and each piece is retried separately.
    parts = job.tasks if others else task.parts()
    return None, [Job((part,), is_retry=True) for part in parts]


def _split_at(task: Task, fit: Reading) -> list[Task]:
    """Splits a task into one for the given fit, then four (possibly empty) for the other fits."""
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
    """Compiles the forests once in this process, so that the workers find them in the cache."""
    entries = [find_entry(name) for backlog in backlogs for name in backlog.methods()]
    if algorithms := {entry.fixed.get("algorithm") for entry in entries if entry.grows_forests}:
        from pvrf_sim.forest.warm_up import compile_forests

        compile_forests(algorithms)
