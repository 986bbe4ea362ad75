"""A process that runs one task at a time, so that its death has only that task to blame.

This module imports nothing heavy: a new worker must tie itself to its parent at once.
"""

import os
import re
import signal
import sys
import threading
import time
from concurrent.futures import Future, wait
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import psutil
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from pvrf_sim.config.user_code import WORKER_VARIABLE, death_with_parent
from pvrf_sim.study.execution.fit_clock import FitClock, Reading

if TYPE_CHECKING:
    import pyarrow as pa

    from pvrf_sim.study.replication.task import Task

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "LOKY_MAX_CPU_COUNT",  # what n_jobs=-1 means to an estimator
)
# glibc otherwise returns a block's arrays to the system and faults them in again for the next,
# which takes a third of a cheap replication's time.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(64 << 20)}

WATCH_SECONDS = 0.1
# The timeout is for one fit, and a task may work on a whole batch for about two seconds.
_BETWEEN_FITS_SECONDS = 5
_TIMED_OUT = "Timed out"


class Death(NamedTuple):
    """What a task gives in place of rows when its process died."""

    reason: str
    fit: Reading | None = None
    """The one that passed the timeout, if that is why."""


Result: TypeAlias = "pa.Table | Death"


def is_timeout(message: str) -> bool:
    return message.startswith(_TIMED_OUT)


class Worker:
    """Starts its process when first needed, and again after a death or ``idle_seconds``."""

    def __init__(self, timeout: float | None, idle_seconds: float | None = None) -> None:
        self._timeout, self._idle_seconds = timeout, idle_seconds
        self._executor: ProcessPoolExecutor | None = None
        self._clock: FitClock | None = None
        self._ended: Death | None = None

    def submit(self, task: "Task") -> Future[Any]:
        if self._executor is None:
            self._clock = FitClock.create()
            self._executor = ProcessPoolExecutor(
                max_workers=1,
                timeout=self._idle_seconds,
                initializer=_prepare,
                initargs=(os.getpid(), self._clock.path, self._idle_seconds is None),
                env=dict.fromkeys([*_THREAD_VARIABLES, WORKER_VARIABLE], "1") | _KEEP_MEMORY,
            )
        try:
            return self._executor.submit(_run, task)
        except BrokenProcessPool:  # it was killed while idle, which is no task's fault
            self.close()
            return self.submit(task)

    def result(self, future: Future[Any]) -> Result:
        while not wait([future], WATCH_SECONDS).done:
            self.end_if_overdue()
        try:
            return future.result()
        except BrokenProcessPool as error:
            ended = self._ended
            self.close()
            code = re.search(r"exit codes of the workers are \{(.+?)\}", str(error))
            return ended or Death(f"The worker process died{f' with {code[1]}' if code else ''}.")

    def reading(self) -> Reading | None:
        with suppress(ValueError):  # another thread has just closed the clock
            return self._clock.read() if self._clock else None
        return None

    def end_if_overdue(self) -> None:
        """Kills the process, with all that it has started, such as R."""
        if self._ended or not self._clock or not self._overdue():
            return
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(self._clock.pid)
            # So that it can neither go on to another fit nor start another child.
            process.suspend()
            try:
                self._ended = self._overdue()
                for each in [*process.children(recursive=True), process] if self._ended else []:
                    with suppress(psutil.Error):
                        each.kill()
            finally:
                process.resume()

    def close(self) -> None:
        executor, clock = self._executor, self._clock
        self._executor = self._clock = self._ended = None
        if executor and clock:
            executor.shutdown(kill_workers=True)
            clock.close()

    def _overdue(self) -> Death | None:
        limit = self._timeout
        if limit is None or (at := self.reading()) is None:
            return None
        if at.replication is not None and at.seconds > limit:
            return Death(f"{_TIMED_OUT}: the fit was ended at the --timeout of {limit:g} s.", at)
        if at.seconds > limit + _BETWEEN_FITS_SECONDS:
            return Death(f"{_TIMED_OUT} while drawing or testing the data: --timeout is {limit:g}.")
        return None


# In a worker's process, once it is prepared.
_own_clock: FitClock


def _run(task: "Task") -> "pa.Table":
    from pvrf_sim.study.replication.batch import run_task

    positions = {method.name: at for at, method in enumerate(task.methods)}

    def on_fit(replication: int | None, method: str | None, tau: float | None) -> None:
        if replication is None or method is None or tau is None:
            _own_clock.start()
        else:
            _own_clock.start(replication, positions[method], tau)

    _own_clock.start()
    try:
        return run_task(task, on_fit=on_fit)
    finally:
        _own_clock.stop()
        sys.stdout.flush()


def _prepare(parent: int, clock: Path, is_last_to_open: bool) -> None:
    global _own_clock
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops its workers itself
    os.dup2(2, 1)  # what a method prints must not mix with the command's data
    if tie := death_with_parent():
        tie()  # unlike the thread below, this also ends a fit that never releases the GIL
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()
    _own_clock = FitClock(clock)
    _own_clock.attach()
    if is_last_to_open:  # so that a killed run leaves no file
        _own_clock.unlink()


def _exit_with(parent: int) -> None:
    # On Windows a launcher stands in between, and an orphan keeps its parent's number.
    while psutil.pid_exists(parent) if sys.platform == "win32" else os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
