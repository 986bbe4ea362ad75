"""Runs tasks on an existing Dask cluster. Rows come back to the client, which alone writes."""

import logging
import multiprocessing
import threading
import time
import uuid
import warnings
from collections.abc import Iterable
from concurrent.futures import CancelledError
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from pvrf_sim import __version__
from pvrf_sim.errors import DataWarning, InputError
from pvrf_sim.study.execution.pool import Job
from pvrf_sim.study.execution.worker import Death, Result, Worker
from pvrf_sim.study.replication.task import Task

_CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 5
_IDLE_SECONDS = 120

_this_thread = threading.local()


class ClusterPool:
    def __init__(self, address: str, modules: Iterable[Path]) -> None:
        """``modules`` are users' files, which the workers may have no other way to see."""
        self._address = address
        self._client = _connect(address)
        self._run = uuid.uuid4().hex
        self._running: dict[Any, Job] = {}
        self._finished: SimpleQueue[Any] = SimpleQueue()
        self._capacity, self._next_count = 1, 0.0
        if not self._client.nthreads():
            message = f"The scheduler at {address} has no workers yet; waiting for them."
            warnings.warn(message, DataWarning, stacklevel=2)
        for path in modules:
            self._client.upload_file(str(path), load=False)

    def has_room(self) -> bool:
        self._check_connection()
        if time.monotonic() > self._next_count:
            # Workers come and go; two tasks a thread hide the time on the network.
            self._capacity = max(1, 2 * sum(self._client.nthreads().values()))
            self._next_count = time.monotonic() + _RECOUNT_SECONDS
        return len(self._running) < self._capacity

    def submit(self, job: Job) -> None:
        future = self._client.submit(_run_in_child, job.task, self._run, __version__, pure=False)
        self._running[future] = job
        future.add_done_callback(self._finished.put)

    def collect(self) -> tuple[Job, Result] | None:
        from distributed import KilledWorker

        try:
            future = self._finished.get(timeout=1)
        except Empty:
            return None
        job = self._running.pop(future)
        try:
            return job, future.result()
        except KilledWorker:
            return job, Death("The Dask workers that had this fit died.")
        except CancelledError:
            raise self._lost() from None

    def close(self) -> None:
        self._client.close()

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise self._lost()

    def _lost(self) -> InputError:
        return InputError(
            f"Lost the Dask scheduler at {self._address}. What was saved is kept: "
            "run the same command again when it is back."
        )


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install pvrf-sim[cluster].") from None
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    if not address.strip():
        raise InputError("--scheduler needs an address, such as tcp://HOST:8786.")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler at '{address}': {error}") from None
    try:
        client.run(_check_version, __version__)
    except Exception as error:
        client.close()
        raise InputError(f"Every Dask worker needs pvrf-sim {__version__}: {error}") from None
    return client


def _check_version(wanted: str) -> None:
    if wanted != __version__:
        raise InputError(f"A Dask worker has pvrf-sim {__version__}, and this run has {wanted}.")


def _run_in_child(task: Task, run: str, version: str) -> Result:
    """Fit in a child of the Dask worker, one for each of its threads.

    A method that crashes then takes neither the worker nor other threads' fits with it, and
    warnings and thread limits, which belong to a whole process, stay with their own fit.
    """
    _check_version(version)
    if getattr(_this_thread, "run", None) != run:
        # A fresh process for each run, since the user's modules may have changed.
        if hasattr(_this_thread, "worker"):
            _this_thread.worker.close()
        _this_thread.run, _this_thread.worker = run, Worker(_IDLE_SECONDS)
        # Dask's nanny starts workers as daemons, which may have no children lest they be
        # orphaned. Ours exit with their parent.
        multiprocessing.current_process().daemon = False
    worker = _this_thread.worker
    return worker.result(worker.submit(task))
