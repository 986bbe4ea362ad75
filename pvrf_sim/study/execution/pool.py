"""The interface of a pool of workers, and the pool of this machine's processes."""

import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, Protocol

import psutil

from pvrf_sim.basics.errors import Severity, WarningKind
from pvrf_sim.study.execution.fit_clock import Reading
from pvrf_sim.study.execution.jobs import Job
from pvrf_sim.study.execution.worker import WATCH_SECONDS, Result, Worker
from pvrf_sim.study.replication.task import Task

FEWER_WORKERS = WarningKind("fewer_workers", Severity.NOTICE)

# The file descriptors that the parent needs for each worker, and for its own work.
_FILES_PER_WORKER, _SPARE_FILES = 8, 32


class Pool(Protocol):
    def has_room(self) -> bool: ...

    def submit(self, job: Job) -> None: ...

    def collect(self) -> tuple[Job, Result] | None:
        """A finished job, or None if none finishes within a second."""

    def running(self) -> list[tuple[Task, Reading]]:
        """Each busy worker's task and current fit."""

    def close(self) -> None: ...


class LocalPool:
    def __init__(self, n_workers: int, timeout: float | None) -> None:
        self._idle = [Worker(timeout) for _ in range(_within_file_limit(n_workers))]
        self._busy: dict[Worker, Job] = {}
        self._finished: SimpleQueue[tuple[Worker, Any]] = SimpleQueue()
        self._next_watch = 0.0

    def has_room(self) -> bool:
        return bool(self._idle)

    def submit(self, job: Job) -> None:
        self._busy[worker := self._idle.pop()] = job
        worker.submit(job.tasks).add_done_callback(lambda done: self._finished.put((worker, done)))

    def collect(self) -> tuple[Job, Result] | None:
        if time.monotonic() > self._next_watch:
            for worker in self._busy:
                worker.watch()
            self._next_watch = time.monotonic() + WATCH_SECONDS
        try:
            worker, future = self._finished.get(timeout=WATCH_SECONDS)
        except Empty:
            return None
        self._idle.append(worker)
        return self._busy.pop(worker), worker.result(future)

    def running(self) -> list[tuple[Task, Reading]]:
        return fits_in_progress((job, worker.reading()) for worker, job in self._busy.items())

    def close(self) -> None:
        for worker in (*self._idle, *self._busy):
            worker.close()


def fits_in_progress(busy: Iterable[tuple[Job, Reading | None]]) -> list[tuple[Task, Reading]]:
    """Pairs each worker's current fit with its task, skipping workers that are between jobs."""
    return [(job.tasks[at.task], at) for job, at in busy if at and at.task < len(job.tasks)]


def _within_file_limit(n_workers: int) -> int:
    """Raises the limit on open files if possible, and returns how many workers it allows."""
    if sys.platform == "win32":
        return n_workers
    import resource

    others = psutil.Process().num_fds() + _SPARE_FILES
    needed = others + _FILES_PER_WORKER * n_workers
    limit, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    if limit == resource.RLIM_INFINITY or limit >= needed:
        return n_workers
    raised = needed if most == resource.RLIM_INFINITY else min(needed, most)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (raised, most))
        limit = raised
    allowed = max(1, (limit - others) // _FILES_PER_WORKER)
    if allowed < n_workers:
        FEWER_WORKERS.warn(
            f"This run uses {allowed:,} of the {n_workers:,} workers asked for, since the system "
            f"limits it to {limit:,} open files. All of them need `ulimit -n {needed}`."
        )
    return allowed
