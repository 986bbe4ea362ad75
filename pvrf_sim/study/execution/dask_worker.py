"""What runs on a Dask worker: it unpacks the user's code, and runs each job in a child process.

In a child process, a method that crashes takes neither the worker nor other threads' fits with it;
warnings and thread limits, which belong to a whole process, stay with their own fit; and no
process imports the modules of two folders, which may have the same names.
"""

import multiprocessing
import threading
import time
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from pvrf_sim.basics.errors import InputError
from pvrf_sim.basics.version import __version__
from pvrf_sim.study.execution.fit_clock import Reading
from pvrf_sim.study.execution.user_code_bundle import CodeBundle
from pvrf_sim.study.execution.worker import Result, Worker
from pvrf_sim.study.replication.task import Task

_IDLE_SECONDS = 120


class _Child:
    """One Dask thread's copy of the user's code, and the child process that runs its jobs."""

    def __init__(self, bundle: CodeBundle, timeout: float | None) -> None:
        self.root = TemporaryDirectory(prefix="pvrf-sim-", ignore_cleanup_errors=True)
        self.folder = bundle.unpack(Path(self.root.name))
        self.worker = Worker(timeout, _IDLE_SECONDS)
        self.job = ""
        self.idle_since: float | None = None

    def close(self) -> None:
        self.worker.close()
        self.root.cleanup()


_children: dict[tuple[str, int], _Child] = {}
_lock = threading.Lock()


def check_version(wanted: str) -> None:
    if wanted != __version__:
        raise InputError(f"A Dask worker has pvrf-sim {__version__}, and this run has {wanted}.")


def run_in_child(
    tasks: Sequence[Task], bundle: CodeBundle, version: str, job: str, timeout: float | None
) -> Result:
    check_version(version)
    end_children(())
    # Dask starts its workers as daemons, which Python forbids to have child processes in case those
    # are orphaned. Ours exit with their parent, so the ban can be lifted.
    multiprocessing.current_process().daemon = False
    with _lock:
        if (key := (bundle.key, threading.get_ident())) not in _children:
            _children[key] = _Child(bundle, timeout)
        child = _children[key]
        child.job, child.idle_since = job, None
        future = child.worker.submit([replace(task, folder=child.folder) for task in tasks])
    try:
        return child.worker.result(future)
    finally:
        child.idle_since = time.monotonic()


def readings() -> dict[str, Reading]:
    """The current fit of each running job. Dask's event loop calls this, so it takes no lock."""
    return {child.job: at for child in list(_children.values()) if (at := child.worker.reading())}


def end_children(bundle_keys: Collection[str]) -> None:
    """Ends the child processes of a run that is over, and any that a killed run has left idle."""
    long_ago = time.monotonic() - _IDLE_SECONDS
    with _lock:
        for key, child in list(_children.items()):
            if key[0] in bundle_keys or (child.idle_since and child.idle_since < long_ago):
                _children.pop(key).close()
