"""The parent's handle on a worker process, which runs one job at a time to isolate crashes."""

import os
import re
import shutil
import time
import warnings
from collections.abc import Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from pathlib import Path
from tempfile import mkdtemp
from typing import Any, NamedTuple, TypeAlias

import psutil
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor
from joblib.externals.loky.backend import resource_tracker
from joblib.externals.loky.process_executor import ShutdownExecutorError

from pvrf_sim.config.user_code import WORKER_VARIABLE
from pvrf_sim.study.execution.fit_clock import FitClock, Reading
from pvrf_sim.study.execution.jobs import JobRows
from pvrf_sim.study.execution.worker_process import kill_group, prepare, run_timed
from pvrf_sim.study.replication.task import Task

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    # This variable sets the number of cores that an estimator with n_jobs=-1 uses.
    "LOKY_MAX_CPU_COUNT",
)
# Without these settings, glibc returns large arrays to the system and maps them again for the next
# batch of trials, which takes a third of a cheap replication's time.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(64 << 20)}
# A fixed hash seed makes sets iterate in the same order in every worker, in case a method's result
# depends on that order.
_ENVIRONMENT = dict.fromkeys(_THREAD_VARIABLES, "1") | _KEEP_MEMORY | {"PYTHONHASHSEED": "0"}

WATCH_SECONDS = 0.1
"""How often the parent looks for a worker that has died or has passed the timeout."""

# The timeout is for one fit. Simulating and testing a whole batch of trials may exceed the timeout
# by this many seconds.
_BATCH_ALLOWANCE_SECONDS = 5
# How long loky is given to report a worker's death, with its exit code, before we report it.
_DEATH_REPORT_SECONDS = 2
_TIMED_OUT = "Timed out"


class Death(NamedTuple):
    """The outcome of a job whose worker process died, returned instead of result rows."""

    reason: str
    fit: Reading | None = None
    """The fit that passed the timeout, if the process was killed for that reason."""


Result: TypeAlias = JobRows | Death


def is_timeout(message: str) -> bool:
    return message.startswith(_TIMED_OUT)


class Worker:
    """One worker process, started on demand, and restarted after a crash or an idle timeout."""

    def __init__(self, timeout: float | None, idle_seconds: float | None = None) -> None:
        self._timeout, self._idle_seconds = timeout, idle_seconds
        self._executor: ProcessPoolExecutor | None = None
        self._clock: FitClock | None = None
        self._timed_out: Death | None = None
        self._dead_since: float | None = None

    def submit(self, tasks: Sequence[Task]) -> Future[Any]:
        try:
            return (self._executor or self._start()).submit(run_timed, tasks)
        # The process was killed while idle, so no task is to blame: start a new one.
        except BrokenProcessPool:
            self.close()
            return self.submit(tasks)

    def result(self, future: Future[Any]) -> Result:
        while not wait([future], WATCH_SECONDS).done:
            self.watch()
        try:
            return future.result()
        except (BrokenProcessPool, ShutdownExecutorError) as error:
            timed_out = self._timed_out
            self.close()
            code = re.search(r"exit codes of the workers are \{(.+?)\}", str(error))
            cause = f" with {code[1]}" if code else ""
            return timed_out or Death(f"The worker process died{cause}.")

    def reading(self) -> Reading | None:
        """The fit in progress, or None if the process is idle."""
        with suppress(ValueError):  # another thread has just closed the clock
            return self._clock.read() if self._clock else None
        return None

    def watch(self) -> None:
        """Makes sure that the job's future ends if the process has died or passed the timeout."""
        executor, pid = self._executor, self._pid()
        if not (executor and pid):
            return
        if _is_alive(pid):
            self._kill_if_overdue(pid)
            return
        # loky notices a death when a pipe closes, and the dead process's children keep it open.
        _kill_with_descendants(pid)
        if self.reading():
            self._dead_since = self._dead_since or time.monotonic()
            if time.monotonic() > self._dead_since + _DEATH_REPORT_SECONDS:
                executor.shutdown(wait=False, kill_workers=True)

    def close(self) -> None:
        """Ends the process and all that it started, and deletes its temporary folder."""
        executor, clock, pid = self._executor, self._clock, self._pid()
        self._executor = self._clock = self._timed_out = self._dead_since = None
        if executor and clock:
            if pid:
                _kill_with_descendants(pid)
            executor.shutdown(kill_workers=True)
            clock.close()
            shutil.rmtree(clock.folder, ignore_errors=True)
            resource_tracker.unregister(str(clock.folder), "folder")

    def _start(self) -> ProcessPoolExecutor:
        folder = mkdtemp(prefix="pvrf-sim-worker-")
        # The resource tracker deletes the folder if this process is killed.
        resource_tracker.register(folder, "folder")
        # loky replaces a process that has grown by 300 MB, and warns if a task was waiting. The
        # task then runs in the new process, so the user has nothing to do about it.
        warnings.filterwarnings("ignore", "A worker stopped while", module=".*loky")
        self._clock = FitClock(Path(folder))
        self._executor = ProcessPoolExecutor(
            max_workers=1,
            timeout=self._idle_seconds,
            initializer=prepare,
            initargs=(os.getpid(), Path(folder)),
            env=_ENVIRONMENT | {WORKER_VARIABLE: folder},
        )
        return self._executor

    def _pid(self) -> int:
        """The worker's process ID, or 0 if it has not started yet."""
        with suppress(ValueError):  # another thread has just closed the clock
            return self._clock.pid if self._clock else 0
        return 0

    def _kill_if_overdue(self, pid: int) -> None:
        if self._timed_out or not self._overdue():
            return
        # A process that is exiting may raise AccessDenied as well as NoSuchProcess.
        with suppress(psutil.Error):
            process = psutil.Process(pid)
            # The worker is suspended so that it cannot start another fit before it is killed.
            process.suspend()
            try:
                self._timed_out = self._overdue()
                if self._timed_out:
                    _kill_with_descendants(pid)
            finally:
                process.resume()

    def _overdue(self) -> Death | None:
        limit = self._timeout
        if limit is None or (at := self.reading()) is None:
            return None
        if at.replication is not None and at.seconds > limit:
            return Death(f"{_TIMED_OUT}: the fit was ended at the --timeout of {limit:g} s.", at)
        if at.seconds > limit + _BATCH_ALLOWANCE_SECONDS:
            return Death(f"{_TIMED_OUT} while drawing or testing the data: --timeout is {limit:g}.")
        return None


def _is_alive(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True


def _kill_with_descendants(pid: int) -> None:
    """Kills a worker process and those that it started, such as R, even if it has died first."""
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        if psutil.Process() not in process.parents():
            # The worker ended long ago, and the system has reused its process ID.
            return
        for each in [*process.children(recursive=True), process]:
            with suppress(psutil.Error):
                each.kill()
    kill_group(pid)
