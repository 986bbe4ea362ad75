"""What a run needs of its workers, and the workers of this machine."""

from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, Protocol

from pvrf_sim.study.execution.fit_clock import Reading
from pvrf_sim.study.execution.worker import WATCH_SECONDS, Result, Worker
from pvrf_sim.study.replication.task import Task


class Job(NamedTuple):
    task: Task
    is_retry: bool = False


class Pool(Protocol):
    def has_room(self) -> bool: ...

    def submit(self, job: Job) -> None: ...

    def collect(self) -> tuple[Job, Result] | None:
        """A finished job, or None if none finishes within a second."""

    def running(self) -> list[tuple[Task, Reading]]:
        """What each busy worker is at."""

    def close(self) -> None: ...


class LocalPool:
    def __init__(self, n_workers: int, timeout: float | None) -> None:
        self._idle = [Worker(timeout) for _ in range(n_workers)]
        self._busy: dict[Worker, Job] = {}
        self._finished: SimpleQueue[tuple[Worker, Any]] = SimpleQueue()

    def has_room(self) -> bool:
        return bool(self._idle)

    def submit(self, job: Job) -> None:
        self._busy[worker := self._idle.pop()] = job
        worker.submit(job.task).add_done_callback(lambda done: self._finished.put((worker, done)))

    def collect(self) -> tuple[Job, Result] | None:
        for worker in self._busy:
            worker.end_if_overdue()
        try:
            worker, future = self._finished.get(timeout=WATCH_SECONDS)
        except Empty:
            return None
        self._idle.append(worker)
        return self._busy.pop(worker), worker.result(future)

    def running(self) -> list[tuple[Task, Reading]]:
        return [(job.task, at) for worker, job in self._busy.items() if (at := worker.reading())]

    def close(self) -> None:
        for worker in (*self._idle, *self._busy):
            worker.close()
