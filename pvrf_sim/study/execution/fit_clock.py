"""Which fit a worker is running, and for how long, kept in memory shared with its parent.

The parent can read it while the fit holds the GIL or waits for R, and writing it costs a fit
about a microsecond.
"""

import mmap
import os
import threading
import time
from pathlib import Path
from typing import NamedTuple

from pvrf_sim.basics.code_loading import is_loading

_SLOTS = _PID, _START, _LOADED_BEFORE, _LOADED, _TASK, _REPLICATION, _METHOD, _TAU = range(8)
_SAMPLE_SECONDS = 0.05
# Time spent loading code does not count towards the timeout, up to this limit: imports can hang.
_MOST_LOADING_SECONDS = 600


class Reading(NamedTuple):
    """A worker's current fit. ``replication`` is None during simulation and vectorised tests."""

    task: int
    """The position of the fit's task in the job."""
    replication: int | None
    method: int
    """The position of the fit's method among the task's methods."""
    tau: float
    seconds: float
    """The time since the fit began, less that spent importing, compiling and starting R."""


class FitClock:
    def __init__(self, folder: Path) -> None:
        """Opens the clock's memory-mapped file in ``folder``. The parent opens it first."""
        self.folder, path = folder, folder / "clock"
        if not path.exists():
            path.write_bytes(bytes(8 * len(_SLOTS)))
        with path.open("r+b") as file:
            self._memory = mmap.mmap(file.fileno(), 0)
        self._slots = memoryview(self._memory).cast("d")

    def close(self) -> None:
        self._slots.release()
        self._memory.close()

    @property
    def pid(self) -> int:
        return int(self._slots[_PID])

    def read(self) -> Reading | None:
        """The worker's current fit, or None while it is idle."""
        slots = self._slots.tolist()
        elapsed = time.monotonic() - slots[_START]
        if not slots[_START]:
            return None
        loaded = min(slots[_LOADED] - slots[_LOADED_BEFORE], _MOST_LOADING_SECONDS)
        replication = None if slots[_REPLICATION] < 0 else int(slots[_REPLICATION])
        task, method = int(slots[_TASK]), int(slots[_METHOD])
        return Reading(task, replication, method, slots[_TAU], elapsed - loaded)

    def attach(self) -> None:
        """Starts measuring the time spent loading code. The worker's fitting thread calls it."""
        self._slots[_PID] = os.getpid()
        thread = threading.get_ident()
        threading.Thread(target=self._count_loading, args=(thread,), daemon=True).start()

    def start(self, task: int, replication: int = -1, method: int = 0, tau: float = 0.0) -> None:
        slots = self._slots
        # The start time is written first, so that a half-written record never looks timed out.
        slots[_START] = time.monotonic()
        slots[_LOADED_BEFORE] = slots[_LOADED]
        slots[_TASK], slots[_REPLICATION] = task, replication
        slots[_METHOD], slots[_TAU] = method, tau

    def stop(self) -> None:
        self._slots[_START] = 0.0

    def _count_loading(self, thread: int) -> None:
        """Adds up the time that a thread spends loading code, by sampling the thread's stack.

        Time is added only after a sample, since a fit may take the GIL and never release it.
        """
        slots, last = self._slots, time.monotonic()
        while True:
            time.sleep(_SAMPLE_SECONDS)
            now = time.monotonic()
            if is_loading(thread):
                slots[_LOADED] += now - max(last, slots[_START])
            last = now
