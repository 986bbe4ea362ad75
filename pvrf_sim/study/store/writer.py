"""Writes a study's folder: the only part of a run that touches the disk."""

import json
import os
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path
from typing import Self

import pyarrow as pa

from pvrf_sim.errors import DataWarning, InputError
from pvrf_sim.study.replication.rows import Row
from pvrf_sim.study.store import files
from pvrf_sim.study.store.compatibility import differences
from pvrf_sim.study.store.locks import Locks, Shard
from pvrf_sim.study.store.manifest import MANIFEST, Manifest, read_manifest

_SYNC_SECONDS = 2.0
_MERGE_SECONDS = 20.0
# A merge rewrites every row, so a large study waits this many times as long as its last one took.
_MERGE_SPACING = 100


class Store:
    """Entering claims the shard and checks the design; nothing changes until ``begin``."""

    def __init__(self, folder: Path, wanted: Manifest, shard: Shard, overwrite: bool) -> None:
        self.folder, self.wanted, self.shard, self.overwrite = folder, wanted, shard, overwrite
        self._journal: FileIO | None = None
        self._next_sync = 0.0
        self._next_merge = time.monotonic() + _MERGE_SECONDS

    def __enter__(self) -> Self:
        self._locks = Locks(self.folder, self.shard)
        self._locks.claim()
        try:
            if not self.overwrite:
                with self._locks.writing:
                    self._extended_manifest()
        except BaseException:
            self._locks.release()
            raise
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        try:
            # After an error, a failed merge must not hide it; the journal keeps the rows.
            with suppress(*([OSError] if kind else [])):
                self.finish()
        finally:
            self._locks.release()

    def begin(self) -> tuple[Manifest, pa.Table]:
        """Record what this run asks for, and return the whole study with its rows so far."""
        with self._locks.writing, self._saving():
            self.folder.mkdir(exist_ok=True)
            if self.overwrite:
                self._clear()
            manifest = self._extended_manifest()
            if any(versions != self.wanted.versions[0] for versions in manifest.versions):
                message = f"{self.folder} is run with several package versions; see its {MANIFEST}."
                warnings.warn(message, DataWarning, stacklevel=2)
            with files.replacing(self.folder / MANIFEST) as file:
                file.write(manifest.to_json().encode())
            return manifest, self._merge()

    def append(self, rows: pa.Table | list[Row]) -> None:
        rows = rows.to_pylist() if isinstance(rows, pa.Table) else rows
        text = "".join(json.dumps(row, separators=(",", ":")) + "\n" for row in rows)
        with self._saving():
            if self._journal is None:
                self._journal = FileIO(files.journal_path(self.folder, self.shard.name), "a")
            unwritten = text.encode()
            while unwritten:
                unwritten = unwritten[self._journal.write(unwritten) :]
            if time.monotonic() > self._next_sync:
                os.fsync(self._journal.fileno())
                self._next_sync = time.monotonic() + _SYNC_SECONDS
        if time.monotonic() > self._next_merge:
            self.finish()

    def finish(self) -> None:
        """Move this run's rows so far into the metrics file."""
        if self._journal is None:
            return
        start = time.monotonic()
        journal, self._journal = self._journal, None
        with self._saving():
            journal.close()
            with self._locks.writing:
                self._merge()
        end = time.monotonic()
        self._next_merge = end + max(_MERGE_SECONDS, _MERGE_SPACING * (end - start))

    def _merge(self) -> pa.Table:
        """Take in this shard's journal, and any that a killed run has left."""
        running = self._locks.others_running()
        in_use = {files.journal_path(self.folder, shard.name) for shard in running}
        journals = [path for path in files.journal_paths(self.folder) if path not in in_use]
        table = files.read_rows(self.folder, read_manifest(self.folder), journals)
        if journals:
            files.write_metrics(self.folder, table)
        for path in (*journals, files.partial_path(self.folder / files.METRICS)):
            path.unlink(missing_ok=True)
        return table

    def _extended_manifest(self) -> Manifest:
        remedy = "Use another name or --out, or --overwrite to delete the stored rows."
        if not (self.folder / MANIFEST).exists():
            if any(path.exists() for path in self._row_files()):
                raise InputError(f"{self.folder} has results but no {MANIFEST}. {remedy}")
            return self.wanted
        stored = read_manifest(self.folder)
        if found := differences(stored, self.wanted):
            more = [f"and {len(found) - 8} more"] if len(found) > 8 else []
            lines = "".join(f"\n  {line}" for line in found[:8] + more)
            raise InputError(f"{self.folder} holds a different study:{lines}\n{remedy}")
        return stored.extended(self.wanted)

    def _row_files(self) -> list[Path]:
        return [*files.journal_paths(self.folder), self.folder / files.METRICS]

    def _clear(self) -> None:
        # The manifest last, so that a kill in between never leaves rows without their design.
        for path in (*self._row_files(), self.folder / MANIFEST):
            path.unlink(missing_ok=True)

    @contextmanager
    def _saving(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            advice = "What was saved is kept: remove the cause, and run the same command again."
            reason = f"cannot save results: {error.strerror or error}. {advice}"
            raise OSError(error.errno, reason, str(self.folder)) from error
