"""Which fit a worker is at, and for how long, in memory that it shares with its parent.

The parent can read it while the fit holds the GIL or waits for R, and writing it costs a fit
about a microsecond.
"""

import mmap
import os
import threading
import time
from contextlib import suppress
from pathlib import Path
from tempfile import mkstemp
from typing import NamedTuple, Self

from pvrf_sim.basics.loading import is_loading

_SLOTS = _PID, _START, _LOADED_BEFORE, _LOADED, _REPLICATION, _METHOD, _TAU = range(7)
_SAMPLE_SECONDS = 0.05
# An import may hang too.
_MOST_LOADING_SECONDS = 600


class Reading(NamedTuple):
    """``replication`` is None between fits: while data are drawn, or tested in a batch."""

    replication: int | None
    method: int
    """Its position in the task."""
    tau: float
    seconds: float
    """Without the time taken to import modules, compile kernels and start R."""


class FitClock:
    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("r+b") as file:
            self._memory = mmap.mmap(file.fileno(), 0)
        self._slots = memoryview(self._memory).cast("d")

    @classmethod
    def create(cls) -> Self:
        descriptor, name = mkstemp(prefix="pvrf-sim-clock-")
        with os.fdopen(descriptor, "wb") as file:
            file.write(bytes(8 * len(_SLOTS)))
        return cls(Path(name))

    def unlink(self) -> None:
        with suppress(OSError):  # Windows keeps a file that is in use
            self.path.unlink()

    def close(self) -> None:
        self._slots.release()
        self._memory.close()
        self.unlink()

    @property
    def pid(self) -> int:
        return int(self._slots[_PID])

    def read(self) -> Reading | None:
        """None while the worker is idle."""
        slots = self._slots.tolist()
        elapsed = time.monotonic() - slots[_START]
        if not slots[_START]:
            return None
        loaded = min(slots[_LOADED] - slots[_LOADED_BEFORE], _MOST_LOADING_SECONDS)
        replication = None if slots[_REPLICATION] < 0 else int(slots[_REPLICATION])
        return Reading(replication, int(slots[_METHOD]), slots[_TAU], elapsed - loaded)

    def attach(self) -> None:
        """Called in the worker, by the thread that will do the fits."""
        self._slots[_PID] = os.getpid()
        thread = threading.get_ident()
        threading.Thread(target=self._count_loading, args=(thread,), daemon=True).start()

    def start(self, replication: int = -1, method: int = 0, tau: float = 0.0) -> None:
        slots = self._slots
        slots[_START] = time.monotonic()  # first, so that a half-written reading is never overdue
        slots[_LOADED_BEFORE] = slots[_LOADED]
        slots[_REPLICATION], slots[_METHOD], slots[_TAU] = replication, method, tau

    def stop(self) -> None:
        self._slots[_START] = 0.0

    def _count_loading(self, thread: int) -> None:
        """It counts only what it has seen: a fit may take the GIL for good at any moment."""
        slots, last = self._slots, time.monotonic()
        while True:
            time.sleep(_SAMPLE_SECONDS)
            now = time.monotonic()
            if is_loading(thread):
                slots[_LOADED] += now - max(last, slots[_START])
            last = now
