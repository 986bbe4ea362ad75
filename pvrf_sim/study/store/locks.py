"""File locks that keep two runs from computing the same rows, or writing the same file.

The system releases a lock when its process dies. On a file system without ``flock``, a lock is only
a marker file, which a run that is killed on another machine leaves behind.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from filelock import FileLock, Timeout

from pvrf_sim.basics.errors import InputError, Severity, WarningKind

WAITING_FOR_LOCK = WarningKind("waiting_for_lock", Severity.NOTICE)

_SILENT_WAIT_SECONDS = 60


class Shard(NamedTuple):
    """One of ``total`` parallel runs of a study. It computes every ``total``-th replication."""

    number: int = 1
    total: int = 1

    @classmethod
    def parse(cls, text: str) -> "Shard":
        match = re.fullmatch(r"\s*([0-9]{1,6})\s*/\s*([0-9]{1,6})\s*", text)
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise InputError(f"--shard takes I/N with I from 1 to N, such as 2/8, not '{text}'.")
        return cls(int(match[1]), int(match[2]))

    @property
    def name(self) -> str:
        return f"{self.number}-of-{self.total}"

    def has(self, replications: np.ndarray) -> np.ndarray:
        return replications % self.total == self.number - 1

    def overlaps(self, other: "Shard") -> bool:
        return self.total != other.total or self.number == other.number


class Locks:
    """A study's lock files. They are kept outside its folder, since deleting one is unsafe."""

    def __init__(self, study: Path, shard: Shard) -> None:
        self.study, self.shard = study, shard
        resolved = study.resolve()
        self.folder = resolved.parent / ".locks" / resolved.name
        self.folder.mkdir(parents=True, exist_ok=True)
        self._writing = FileLock(self.folder / "writing.lock")
        self._claim = FileLock(self.folder / f"shard-{shard.name}.lock")
        self.computing = FileLock(self.folder / f"computing-{shard.name}.lock")
        """The lock that a run holds from accepting the user's code until saving its last row."""

    @contextmanager
    def writing(self) -> Iterator[None]:
        """The lock that is held briefly to write the study's files, or to list running shards."""
        try:
            self._writing.acquire(timeout=_SILENT_WAIT_SECONDS)
        except Timeout:
            WAITING_FOR_LOCK.warn(f"Waiting for another run to write {self.study}. {self._advice}")
            self._writing.acquire()
        try:
            yield
        finally:
            self._writing.release()

    @property
    def _advice(self) -> str:
        return f"If no run is at work, a killed one has left its locks: delete {self.folder}."

    def claim(self) -> None:
        with self.writing():
            if any(self.shard.overlaps(other) for other in self.others_running()):
                raise InputError(
                    f"Another run is doing the same work in {self.study}. Wait for it or stop it. "
                    "Runs can share a study as different shards I/N with the same N. "
                    + self._advice
                )
            self._claim.acquire()

    def release(self) -> None:
        self.computing.release(force=True)
        self._claim.release()

    def others_compute(self) -> bool:
        paths = set(self.folder.glob("computing-*.lock")) - {Path(self.computing.lock_file)}
        return any(map(_is_held, paths))

    def others_running(self) -> list[Shard]:
        paths = set(self.folder.glob("shard-*.lock"))
        if self._claim.is_locked:
            paths.discard(Path(self._claim.lock_file))
        held = filter(_is_held, paths)
        return [Shard.parse(path.stem[len("shard-") :].replace("-of-", "/")) for path in held]


def _is_held(path: Path) -> bool:
    try:
        with FileLock(path, timeout=0):
            return False
    except Timeout:
        return True
