"""Writes a study's folder: the only part of a run that touches the disk."""

import time
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

import pyarrow as pa
import pyarrow.compute as pc

from pvrf_sim.basics.errors import DataWarning, InputError, listing
from pvrf_sim.basics.file_replacement import remove, replace_file, unfinished_copies
from pvrf_sim.basics.version import __version__
from pvrf_sim.study.replication.rows import conformed
from pvrf_sim.study.store import files
from pvrf_sim.study.store.compatibility import differences
from pvrf_sim.study.store.corrections import ever_corrected, outdated, outdated_warning
from pvrf_sim.study.store.journal import Journal
from pvrf_sim.study.store.locks import Locks, Shard
from pvrf_sim.study.store.manifest import (
    FORMAT_VERSION,
    MANIFEST,
    CodeRecord,
    Manifest,
    read_manifest,
)

_MERGE_SECONDS = 20.0
# A merge rewrites every row, so a large study waits this many times as long as its last one took.
_MERGE_SPACING = 100


class Store:
    """Entering claims the shard and checks the design; nothing changes until ``begin``."""

    def __init__(
        self,
        folder: Path,
        wanted: Manifest,
        shard: Shard,
        overwrite: bool,
        redo: Sequence[str] = (),
    ) -> None:
        self.folder, self.wanted, self.shard = folder, wanted, shard
        self.overwrite, self.redo = overwrite, redo
        self.study = wanted
        """What is stored together with what is wanted, as it was last seen."""
        self._schema = wanted.row_schema
        self._is_recorded = False
        self._journal: Journal | None = None
        self._next_merge = time.monotonic() + _MERGE_SECONDS

    def __enter__(self) -> Self:
        self._locks = Locks(self.folder, self.shard)
        self._locks.claim()
        try:
            if not self.overwrite:
                with self._locks.writing():
                    self.study = self._extended_manifest()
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

    def rows(self) -> pa.Table:
        """All that are saved, by other shards too, and that this run would keep."""
        if self.overwrite:
            return self._schema.empty_table()
        return files.read_rows(self.folder, self.study, files.journal_paths(self.folder)).table

    def begin(self, code: Mapping[str, CodeRecord] | None = None) -> pa.Table:
        """Record what this run asks for, and its ``code``; return the rows that it keeps.

        A row from before a correction stays stored until its replacement is. Rows of edited code
        are all deleted first, since nothing in a row tells them from new ones. A study in an older
        format is left as it is until a row changes.
        """
        with self._locks.writing(), self._saving():
            self.folder.mkdir(exist_ok=True)
            if self.overwrite:
                self._clear()
            deleted = self._accept(code or {})
            self._locks.computing.acquire()
            self.study = study = self._extended_manifest()
            for name in set(deleted) - set(self.wanted.methods):
                for cell in study.cells:
                    cell.planned.pop(name, None)
            if deleted or study.format_version == FORMAT_VERSION:
                rows = self._record(study, deleted)
            else:
                rows = files.read_rows(self.folder, study, self._idle_journals()).table
        if self.redo:
            rows = rows.filter(~outdated(study, rows, self.redo))
        for message in filter(None, self._cautions(study, rows)):
            warnings.warn(message, DataWarning, stacklevel=2)
        return rows

    def append(self, rows: pa.Table) -> None:
        stamped = rows.append_column("version", pa.repeat(__version__, len(rows)))
        with self._saving():
            if not self._is_recorded:
                with self._locks.writing():
                    self._record(self._extended_manifest())
            if self._journal is None:
                self._journal = Journal(files.journal_path(self.folder, self.shard.name))
            self._journal.append(conformed(stamped, self._schema))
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
            with self._locks.writing():
                self._merge(read_manifest(self.folder), self._idle_journals())
        end = time.monotonic()
        self._next_merge = end + max(_MERGE_SECONDS, _MERGE_SPACING * (end - start))

    def _accept(self, code: Mapping[str, CodeRecord]) -> list[str]:
        """Gives the methods whose rows must go. Another shard may have begun since the check."""
        stored, accepted, deleted = self._extended_manifest().code, {}, []
        for name, record in code.items():
            now = stored.get(name)
            is_redone = record.n_redone > (now.n_redone if now else 0)
            is_newer = now is not None and now != self.study.code.get(name)
            if (is_redone and self._locks.others_compute()) or (
                now and is_newer and now.logic != record.logic
            ):
                raise InputError(
                    f"Another shard of {self.folder} has begun with other code for {name}. "
                    "Stop it or wait for it, and start all shards with the same code."
                )
            if is_redone or not is_newer:
                accepted[name] = record
            deleted += [name] * is_redone
        self.wanted = self.wanted.model_copy(update={"code": accepted})
        return deleted

    def _record(self, manifest: Manifest, deleted: Collection[str] = ()) -> pa.Table:
        """Store the manifest, and bring the rows into one file of the current format.

        The manifest's rename is the one moment at which a study changes its format or its code. So
        rows migrate before it, to a file that format 1 can read, and are deleted before it. They
        are also judged by a new alpha before it, so that a run that is killed has it left to do.
        """
        rows = None
        if deleted:
            # No shard has begun, so none of the journals is in use.
            rows = self._merge(manifest, files.journal_paths(self.folder))
            rows = rows.filter(pc.invert(pc.is_in(rows["method"], pa.array(deleted))))
            files.write_rows(self.folder, rows)
        elif manifest.format_version < FORMAT_VERSION or self._has_other_alpha(manifest):
            rows = self._merge(manifest, self._idle_journals(), rewrite=True)
        replace_file(self.folder / MANIFEST, manifest.to_json())
        self._is_recorded = True
        return self._merge(manifest, self._idle_journals()) if rows is None else rows

    def _has_other_alpha(self, manifest: Manifest) -> bool:
        stored = read_manifest(self.folder).test if (self.folder / MANIFEST).exists() else None
        return bool(stored and manifest.test and stored.alpha != manifest.test.alpha)

    def _merge(
        self, manifest: Manifest, journals: Sequence[Path], rewrite: bool = False
    ) -> pa.Table:
        path = self.folder / files.METRICS
        table, n_damaged = files.read_rows(self.folder, manifest, journals)
        if n_damaged:
            message = f"{path} was damaged. Its intact rows are kept, and {n_damaged:,} are lost."
            warnings.warn(message, DataWarning, stacklevel=2)
        if journals or n_damaged or rewrite or manifest.format_version < FORMAT_VERSION:
            files.write_rows(self.folder, table)
        for needless in (*journals, *unfinished_copies(path)):
            remove(needless)
        # The pool keeps what it has freed, so that a run's memory would grow with every merge.
        pa.default_memory_pool().release_unused()
        return table

    def _idle_journals(self) -> list[Path]:
        """This shard's journal, and any that a killed run has left."""
        running = self._locks.others_running()
        in_use = {files.journal_path(self.folder, shard.name).stem for shard in running}
        return [path for path in files.journal_paths(self.folder) if path.stem not in in_use]

    def _cautions(self, manifest: Manifest, rows: pa.Table) -> Iterator[str | None]:
        if any(versions != self.wanted.versions[0] for versions in manifest.versions):
            yield f"{self.folder} is run with several package versions; see its {MANIFEST}."
        may_change = ever_corrected(self.wanted) | set(manifest.code)
        if idle := [name for name in self.redo if name not in may_change]:
            yield (
                f"--redo does nothing for {listing(idle)}: this run of {manifest.name} has no "
                "method of that name that runs code of yours, or that a release has corrected."
            )
        yield outdated_warning(manifest, rows)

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
            remove(path)

    @contextmanager
    def _saving(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            advice = "What was saved is kept: remove the cause, and run the same command again."
            reason = f"cannot save results: {error.strerror or error}. {advice}"
            raise OSError(error.errno, reason, str(self.folder)) from error
