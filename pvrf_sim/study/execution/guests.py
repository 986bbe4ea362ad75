"""What runs on a Dask worker: each parcel's own folder, and its own child processes.

With children, a method that crashes takes neither the worker nor other threads' fits with it;
warnings and thread limits, which belong to a whole process, stay with their own fit; and no
process imports the modules of two folders, which may have the same names.
"""

import multiprocessing
import threading
import time
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from pvrf_sim import __version__
from pvrf_sim.errors import InputError
from pvrf_sim.study.execution.parcel import Parcel
from pvrf_sim.study.execution.worker import Result, Worker
from pvrf_sim.study.replication.task import Task

_IDLE_SECONDS = 120


class _Guest:
    """One thread's copy of a parcel, and the child that runs its tasks."""

    def __init__(self, parcel: Parcel) -> None:
        self.root = TemporaryDirectory(prefix="pvrf-sim-", ignore_cleanup_errors=True)
        self.folder = parcel.unpack(Path(self.root.name))
        self.worker = Worker(_IDLE_SECONDS)
        self.idle_since: float | None = None

    def close(self) -> None:
        self.worker.close()
        self.root.cleanup()


_guests: dict[tuple[str, int], _Guest] = {}
_lock = threading.Lock()


def check_version(wanted: str) -> None:
    if wanted != __version__:
        raise InputError(f"A Dask worker has pvrf-sim {__version__}, and this run has {wanted}.")


def run_as_guest(task: Task, parcel: Parcel, version: str) -> Result:
    check_version(version)
    dismiss(())
    # Dask's nanny starts workers as daemons, which may have no children lest they be orphaned.
    # Ours exit with their parent.
    multiprocessing.current_process().daemon = False
    with _lock:
        if (key := (parcel.key, threading.get_ident())) not in _guests:
            _guests[key] = _Guest(parcel)
        guest = _guests[key]
        guest.idle_since = None
        future = guest.worker.submit(replace(task, folder=guest.folder))
    try:
        return guest.worker.result(future)
    finally:
        guest.idle_since = time.monotonic()


def dismiss(parcel_keys: Collection[str]) -> None:
    """End the guests of a run that is over, and those that a killed run has left idle."""
    long_ago = time.monotonic() - _IDLE_SECONDS
    with _lock:
        for key, guest in list(_guests.items()):
            if key[0] in parcel_keys or (guest.idle_since and guest.idle_since < long_ago):
                _guests.pop(key).close()
