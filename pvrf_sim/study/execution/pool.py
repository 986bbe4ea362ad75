"""Hands tasks to workers, and turns the death of a worker into a retry or a failed row."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, Protocol

from pvrf_sim.study.execution.worker import Death, Result, Worker
from pvrf_sim.study.replication.rows import FAILED, Row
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


def execute(tasks: Iterator[Task], pool: Pool) -> Iterator[list[Row]]:
    """The rows of every task, as they arrive."""
    jobs = map(Job, tasks)
    retries: deque[Job] = deque()
    n_running = 0
    arrived: list[Row] = []
    while True:
        while pool.has_room() and (job := retries.popleft() if retries else next(jobs, None)):
            pool.submit(job)
            n_running += 1
        if arrived:  # only now, so that no worker waits while rows are saved
            yield arrived
            arrived = []
        if not n_running:
            return
        if (finished := pool.collect()) is None:
            continue
        n_running -= 1
        (task, is_retry), result = finished
        if not isinstance(result, Death):
            arrived = result
        elif is_retry:
            arrived = [task.row(horizon, FAILED, result.reason) for horizon in task.horizons]
        else:
            # It may have been killed from outside, or die at only one of the horizons.
            retries.extend(Job(replace(task, horizons=(one,)), True) for one in task.horizons)
