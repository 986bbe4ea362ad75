"""Runs tasks on an existing Dask cluster. Only the client writes the results to disk."""

import logging
import time
import uuid
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from pvrf_sim.basics.errors import InputError, Severity, WarningKind
from pvrf_sim.basics.version import __version__
from pvrf_sim.study.execution.dask_worker import check_version, end_children, readings, run_in_child
from pvrf_sim.study.execution.fit_clock import Reading
from pvrf_sim.study.execution.jobs import Job
from pvrf_sim.study.execution.pool import fits_in_progress
from pvrf_sim.study.execution.user_code_bundle import CodeBundle
from pvrf_sim.study.execution.worker import Death, Result
from pvrf_sim.study.replication.task import Task
from pvrf_sim.study.scenario.loading import Scenario

NO_WORKERS = WarningKind("no_workers", Severity.NOTICE)

_CONNECT_SECONDS = 10
# How often the scheduler is asked for its number of workers, and for their current fits.
_RECOUNT_SECONDS = _READING_SECONDS = 5


class ClusterPool:
    def __init__(self, address: str, scenarios: Sequence[Scenario], timeout: float | None) -> None:
        # We send the user's code ourselves, since Dask's upload_file shares it among all clients.
        self._bundles = _bundles(scenarios)
        self._address, self._timeout = address, timeout
        self._client = _connect(address)
        self._running: dict[Any, Job] = {}
        self._finished: SimpleQueue[Any] = SimpleQueue()
        self._capacity, self._next_count = 1, 0.0
        self._readings: dict[str, Reading] = {}
        self._next_reading = time.monotonic() + _READING_SECONDS
        if not self._client.nthreads():
            NO_WORKERS.warn(f"The scheduler at {address} has no workers yet; waiting for them.")

    def has_room(self) -> bool:
        self._check_connection()
        if time.monotonic() > self._next_count:
            # Workers may join or leave. Two jobs for each thread hide the network's latency.
            self._capacity = max(1, 2 * sum(self._client.nthreads().values()))
            self._next_count = time.monotonic() + _RECOUNT_SECONDS
        return len(self._running) < self._capacity

    def submit(self, job: Job) -> None:
        # The arguments are bound in one callable, since Dask would search them for Dask tasks.
        key, bundle = f"pvrf-sim-{uuid.uuid4().hex}", self._bundles[job.tasks[0].folder]
        call = partial(run_in_child, job.tasks, bundle, __version__, key, self._timeout)
        future = self._client.submit(call, key=key)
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

    def running(self) -> list[tuple[Task, Reading]]:
        if time.monotonic() > self._next_reading:
            with suppress(Exception):  # only the progress display needs these readings
                by_worker = self._client.run(readings, on_error="ignore").values()
                self._readings = {key: at for each in by_worker for key, at in each.items()}
            self._next_reading = time.monotonic() + _READING_SECONDS
        running = self._running.items()
        return fits_in_progress((job, self._readings.get(future.key)) for future, job in running)

    def close(self) -> None:
        # Dask workers that cannot be reached end their idle child processes by themselves later.
        with suppress(Exception):
            self._client.cancel(list(self._running))
            self._check_connection()
            self._client.run(end_children, [bundle.key for bundle in self._bundles.values()])
        self._client.close()

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise self._lost()

    def _lost(self) -> InputError:
        return InputError(
            f"Lost the Dask scheduler at {self._address}. What was saved is kept: "
            "run the same command again when it is back."
        )


def _bundles(scenarios: Sequence[Scenario]) -> dict[Path, CodeBundle]:
    configs: dict[Path, list[dict[str, Any]]] = {}
    for scenario in scenarios:
        dumped = scenario.config.model_dump(mode="json", exclude={"name", "description"})
        configs.setdefault(scenario.folder, []).append(dumped)
    return {folder: CodeBundle.of(folder, each) for folder, each in configs.items()}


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
        client.run(check_version, __version__)
    except Exception as error:
        client.close()
        raise InputError(f"Every Dask worker needs pvrf-sim {__version__}: {error}") from None
    return client
