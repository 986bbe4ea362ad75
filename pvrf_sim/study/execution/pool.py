"""Hands tasks to workers, and turns the death of a worker into a retry or a failed row."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, Protocol

import pyarrow as pa

from pvrf_sim.study.execution.task_size import TaskSizer
from pvrf_sim.study.execution.worker import Death, Result, Worker
from pvrf_sim.study.replication.rows import FAILED, as_table
from pvrf_sim.study.replication.task import Task


class Job(NamedTuple):
    task: Task
    is_retry: bool = False


class Pool(Protocol):
    def has_room(self) -> bool: ...

    def submit(self, job: Job) -> None: ...

    def collect(self) -> tuple[Job, Result] | None:
        """A finished job, or None if none finishes within about a second."""

    def close(self) -> None: ...


class LocalPool:
    def __init__(self, n_workers: int) -> None:
        self._workers = [Worker() for _ in range(n_workers)]
        self._idle = list(self._workers)
        self._finished: SimpleQueue[tuple[Job, Worker, Any]] = SimpleQueue()

    def has_room(self) -> bool:
        return bool(self._idle)

    def submit(self, job: Job) -> None:
        worker = self._idle.pop()
        future = worker.submit(job.task)
        future.add_done_callback(lambda done: self._finished.put((job, worker, done)))

    def collect(self) -> tuple[Job, Result] | None:
        try:
            job, worker, future = self._finished.get(timeout=1)
        except Empty:
            return None
        self._idle.append(worker)
        return job, worker.result(future)

    def close(self) -> None:
        for worker in self._workers:
            worker.close()


def execute(tasks: Iterator[Task], pool: Pool, sizer: TaskSizer) -> Iterator[tuple[Task, pa.Table]]:
    """The rows of every task, as they arrive, which may be in several parts."""
    jobs = map(Job, tasks)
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
            continue
        n_running -= 1
        (task, is_retry), result = finished
        if not isinstance(result, Death):
            arrived = task, result
            sizer.record(task, result)
            again.extend(map(Job, _unfinished(task, len(result), sizer)))
        elif is_retry and task.n_rows == 1:
            arrived = task, as_table(task.unmeasured(FAILED, result.reason))
        else:
            # It may have been killed from outside, or die at only one of its rows.
            again.extend(Job(part, is_retry=True) for part in task.parts())


def _unfinished(task: Task, n_rows: int, sizer: TaskSizer) -> list[Task]:
    """What is left of a task that took longer than expected, in tasks of a better size."""
    left, size = (
        task.replications[len(task.replications) * n_rows // task.n_rows :],
        sizer.size(task),
    )
    return [replace(task, replications=left[at : at + size]) for at in range(0, len(left), size)]
