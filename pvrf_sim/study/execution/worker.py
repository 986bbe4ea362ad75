"""A process that runs one task at a time, so that its death has only that task to blame.

This module imports nothing heavy: a new worker must tie itself to its parent at once.
"""

import os
import re
import signal
import sys
import threading
import time
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import psutil
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from pvrf_sim.config.user_code import death_with_parent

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


class Death(NamedTuple):
    """What a task gives in place of rows when its process died."""

    reason: str


Result: TypeAlias = "pa.Table | Death"


class Worker:
    """Starts its process when first needed, and again after a death or ``idle_seconds``."""

    def __init__(self, idle_seconds: float | None = None) -> None:
        self._idle_seconds = idle_seconds
        self._executor: ProcessPoolExecutor | None = None

    def submit(self, task: "Task") -> Future[Any]:
        if self._executor is None:
            self._executor = ProcessPoolExecutor(
                max_workers=1,
                timeout=self._idle_seconds,
                initializer=_prepare,
                initargs=(os.getpid(),),
                env=dict.fromkeys(_THREAD_VARIABLES, "1") | _KEEP_MEMORY,
            )
        try:
            return self._executor.submit(_run, task)
        except BrokenProcessPool:  # it was killed while idle, which is no task's fault
            self.close()
            return self.submit(task)

    def result(self, future: Future[Any]) -> Result:
        try:
            return future.result()
        except BrokenProcessPool as error:
            self.close()
            code = re.search(r"exit codes of the workers are \{(.+?)\}", str(error))
            return Death(f"The worker process died{f' with {code[1]}' if code else ''}.")

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
            self._executor = None


def _run(task: "Task") -> "pa.Table":
    from pvrf_sim.study.replication.batch import run_task

    try:
        return run_task(task)
    finally:
        sys.stdout.flush()


def _prepare(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops its workers itself
    os.dup2(2, 1)  # what a method prints must not mix with the command's data
    if tie := death_with_parent():
        tie()  # unlike the thread below, this also ends a fit that never releases the GIL
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    # On Windows a launcher stands in between, and an orphan keeps its parent's number.
    while psutil.pid_exists(parent) if sys.platform == "win32" else os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
