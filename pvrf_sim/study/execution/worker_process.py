"""The code that runs inside a worker process.

This module imports no large library, so that a new worker can at once arrange to exit when its
parent does.
"""

import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.util import Finalize
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

from pvrf_sim.basics.code_loading import is_loading
from pvrf_sim.config.user_code import death_with_parent
from pvrf_sim.study.execution.fit_clock import FitClock

if TYPE_CHECKING:
    from pvrf_sim.study.execution.jobs import JobRows
    from pvrf_sim.study.replication.task import Task

_clock: FitClock


def prepare(parent: int, folder: Path) -> None:
    """Runs once in each new process. ``folder`` holds the clock that it shares with its parent."""
    global _clock
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops its workers itself
    if sys.platform != "win32":
        # The worker leads a process group, so that its children can be found after it has died.
        os.setsid()
    os.dup2(2, 1)  # what a method prints must not mix with the command's data
    if tie := death_with_parent():
        # The system kills this worker when its parent dies. Unlike the thread below, that works
        # even during a fit that never releases the GIL.
        tie()
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()
    # Kill any child processes at exit. A worker that loky shuts down would otherwise wait for ever
    # for the idle processes that a method has started.
    Finalize(None, kill_group, (os.getpid(),), exitpriority=0)
    warnings.showwarning = _show_warning
    _clock = FitClock(folder)
    _clock.attach()


def run_timed(tasks: Sequence["Task"]) -> "JobRows":
    """Computes a job. The shared clock shows the parent each fit as it begins."""
    from pvrf_sim.study.execution.jobs import run_job

    try:
        return run_job(tasks, _clock.start)
    finally:
        _clock.stop()
        sys.stdout.flush()


def kill_group(worker: int) -> None:
    """Kills the process group that this worker process leads. Windows has no such groups."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(worker, signal.SIGKILL)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Prints a warning raised outside a fit, except during imports: the parent showed those."""
    if not is_loading(threading.get_ident()):
        print(f"warning: {message}", file=sys.stderr)


def _exit_with(parent: int) -> None:
    # On Windows a launcher stands between the two processes, and getppid never changes.
    while psutil.pid_exists(parent) if sys.platform == "win32" else os.getppid() == parent:
        time.sleep(0.5)
    kill_group(os.getpid())
    os._exit(1)
