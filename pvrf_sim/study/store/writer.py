"""Writes a run's result rows and manifest to the study's folder."""

import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvrf_sim.basics.errors import InputError, Severity, WarningKind, listing
from pvrf_sim.basics.file_replacement import remove, replace_file, unfinished_copies
from pvrf_sim.basics.version import __version__
from pvrf_sim.study.replication.rows import FAILED, conformed
from pvrf_sim.study.store import row_files
from pvrf_sim.study.store.compatibility import differences
from pvrf_sim.study.store.corrections import OUTDATED_ROWS, outdated_warning
from pvrf_sim.study.store.journal import DAMAGED_ROWS, Journal
from pvrf_sim.study.store.locks import Locks, Shard
from pvrf_sim.study.store.manifest import (
    FORMAT_VERSION,
    MANIFEST,
    SIZE,
    CodeRecord,
    Manifest,
    read_manifest,
)
from pvrf_sim.study.store.metric_gaps import lacking, marked_as_computed

METRIC_NOT_ADDED = WarningKind("metric_not_added")
SEVERAL_VERSIONS = WarningKind("several_versions", Severity.NOTICE)
REDO_UNUSED = WarningKind("redo_unused", Severity.NOTICE)
REDO_INCOMPLETE = WarningKind("redo_incomplete", Severity.NOTICE)

_MERGE_SECONDS = 20.0
# A merge rewrites every row, so the wait between merges is at least this many times the duration of
# the last merge.
_MERGE_SPACING = 100


class Store:
    """Saves one run's result rows in the study's folder.

    Entering the context locks the run's shard and checks its design against the stored study. No
    result or manifest is written until ``begin``.
    """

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
        """The stored manifest, extended by what this run asks for."""
        self.has_begun = self._is_recorded = self._is_filling_gaps = False
        self._journal: Journal | None = None
        self._last_read: tuple[bytes, Manifest] | None = None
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
            # If the run has raised an error, a failure of the final merge must not hide that error.
            # The unmerged rows are safe in the journal.
            with suppress(*([OSError] if kind else [])):
                self.finish()
        finally:
            self._locks.release()

    def rows(self) -> pa.Table:
        """The rows saved so far by any shard; none if this run is about to overwrite them."""
        if self.overwrite:
            return self.wanted.row_schema.empty_table()
        return row_files.read_rows(
            self.folder, self.study, row_files.journal_paths(self.folder)
        ).table

    def begin(self, code: Mapping[str, CodeRecord] | None = None) -> pa.Table:
        """Records this run and its ``code`` in the manifest, and returns the rows that are done.

        The rows to redo are deleted first, since they cannot be told from new ones. An interrupted
        redo therefore resumes without ``--redo``. A study in an older storage format is left as it
        is until a row changes.
        """
        with self._locks.writing(), self._saving():
            self.folder.mkdir(exist_ok=True)
            if self.overwrite:
                self._clear()
                self.overwrite = False
            replaced = self._accept(code or {})
            self._locks.computing.acquire()
            self.study = study = self._extended_manifest()
            for name in set(replaced) - set(self.wanted.methods):
                for cell in study.cells:
                    cell.planned.pop(name, None)
            if redone := [name for name in self.redo if name in self.wanted.methods] + replaced:
                self._delete(study, redone, replaced)
            if redone or study.format_version == FORMAT_VERSION or _has_presentation(study):
                rows = self._record(study)
            else:
                rows = row_files.read_rows(self.folder, study, self._idle_journals()).table
        self.has_begun, self._schema = True, study.row_schema
        self._warn_of_versions_and_redo(redone)
        if message := outdated_warning(study, rows):
            OUTDATED_ROWS.warn(message, study.name)
        # A row that lacks a metric counts as missing, but is kept until its replacement is saved.
        has_gap = lacking(study, rows, self.wanted.metrics)
        self._is_filling_gaps = bool(has_gap.any())
        return rows.filter(~has_gap) if self._is_filling_gaps else rows

    def append(self, rows: pa.Table) -> None:
        stamped = rows.append_column("version", pa.repeat(__version__, len(rows)))
        stored = marked_as_computed(
            self.study, conformed(stamped, self._schema), self.wanted.metrics
        )
        if self._is_filling_gaps:
            self._warn_of_failure(stored)
        with self._saving():
            if not self._is_recorded:
                with self._locks.writing():
                    self._record(self._extended_manifest())
            if self._journal is None:
                self._journal = Journal(row_files.journal_path(self.folder, self.shard.name))
            self._journal.append(stored)
        if time.monotonic() > self._next_merge:
            self.finish()

    def finish(self) -> None:
        """Merges this run's journal into ``metrics.parquet``."""
        if self._journal is None:
            return
        start = time.monotonic()
        journal, self._journal = self._journal, None
        with self._saving():
            journal.close()
            with self._locks.writing():
                self._merge(self._stored_manifest() or self.study, self._idle_journals())
        end = time.monotonic()
        self._next_merge = end + max(_MERGE_SECONDS, _MERGE_SPACING * (end - start))

    def _accept(self, code: Mapping[str, CodeRecord]) -> list[str]:
        """Records the hashes of the user's code, and lists the methods whose rows must be deleted.

        A parallel run (shard) may have started since the code was checked, and deleted them
        already.
        """
        manifest, accepted, replaced = self._stored_manifest(), {}, []
        for name, record in code.items():
            now = manifest.code.get(name) if manifest else None
            is_replaced = record.n_redone > (now.n_redone if now else 0)
            is_newer = now is not None and now != self.study.code.get(name)
            if (is_replaced and self._locks.others_compute()) or (
                now and is_newer and not now.has_code_of(record)
            ):
                raise InputError(
                    f"Another shard of {self.folder} has begun with other code for {name}. "
                    "Stop it or wait for it, and start all shards with the same code."
                )
            if is_replaced or not is_newer:
                accepted[name] = record
            if is_replaced:
                replaced.append(name)
        self.wanted = self.wanted.model_copy(update={"code": accepted})
        return replaced

    def _delete(self, manifest: Manifest, redone: list[str], in_all_shards: list[str]) -> None:
        """Deletes the rows of the ``redone`` methods in this shard.

        The rows of the methods named in ``in_all_shards`` are deleted in every shard.
        """
        # Rows are deleted in all shards only while no other shard is computing, so it is then safe
        # to merge every journal.
        journals = row_files.journal_paths(self.folder) if in_all_shards else self._idle_journals()
        rows = self._merge(manifest, journals)
        method, replication = rows["method"].to_numpy(), rows["replication"].to_numpy()
        is_own = np.isin(method, redone) & self.shard.has(replication)
        row_files.write_rows(self.folder, rows.filter(~(is_own | np.isin(method, in_all_shards))))

    def _record(self, manifest: Manifest) -> pa.Table:
        """Stores the manifest, and merges the rows into one file of the current format.

        A study changes its storage format or its alpha when the manifest is atomically replaced.
        The rows are rewritten first, so that after a kill in between, the next run repeats the
        conversion.
        """
        rows = None
        if manifest.format_version < FORMAT_VERSION or self._has_other_alpha(manifest):
            rows = self._merge(manifest, self._idle_journals(), rewrite=True)
        raw = manifest.to_json().encode()
        replace_file(self.folder / MANIFEST, raw)
        self._last_read = raw, manifest.model_copy(update={"format_version": FORMAT_VERSION})
        self._is_recorded = True
        return self._merge(manifest, self._idle_journals()) if rows is None else rows

    def _has_other_alpha(self, manifest: Manifest) -> bool:
        before = stored.test if (stored := self._stored_manifest()) else None
        return bool(before and manifest.test and before.alpha != manifest.test.alpha)

    def _merge(
        self, manifest: Manifest, journals: Sequence[Path], rewrite: bool = False
    ) -> pa.Table:
        path = self.folder / row_files.METRICS
        table, n_damaged = row_files.read_rows(self.folder, manifest, journals)
        if n_damaged:
            message = f"{path} was damaged. Its intact rows are kept, and {n_damaged:,} are lost."
            DAMAGED_ROWS.warn(message, str(path))
        if journals or n_damaged or rewrite or manifest.format_version < FORMAT_VERSION:
            row_files.write_rows(self.folder, table)
        for needless in (*journals, *unfinished_copies(path)):
            remove(needless)
        # Arrow keeps the memory that it has freed, so a run would otherwise grow with every merge.
        pa.default_memory_pool().release_unused()
        return table

    def _idle_journals(self) -> list[Path]:
        """This shard's journal, and any that a killed run has left."""
        running = self._locks.others_running()
        in_use = {row_files.journal_path(self.folder, shard.name).stem for shard in running}
        return [path for path in row_files.journal_paths(self.folder) if path.stem not in in_use]

    def _warn_of_versions_and_redo(self, redone: Collection[str]) -> None:
        study, wanted = self.study, self.wanted
        if any(versions != wanted.versions[0] for versions in study.versions):
            message = f"{self.folder} is run with several package versions; see its {MANIFEST}."
            SEVERAL_VERSIONS.warn(message, study.name)
        if unknown := [name for name in self.redo if name not in redone]:
            REDO_UNUSED.warn(
                f"--redo does nothing for {listing(unknown)}: this run of {study.name} has no "
                "method of that name.",
                study.name,
            )
        # A sample-size search never asks for all its stored sizes at once, so it gets no warning.
        short = [name for name in redone if study.n_planned_of(name) > wanted.n_planned_of(name)]
        if short and SIZE not in study.vary:
            REDO_INCOMPLETE.warn(
                f"--redo has also deleted rows of {listing(dict.fromkeys(short))} that this run "
                f"does not ask for. {study.name} is unfinished until a run asks for them again.",
                study.name,
            )

    def _warn_of_failure(self, rows: pa.Table) -> None:
        """Warns of the first fit that fails while a metric is added, since no row will show it."""
        for row in rows.filter(pc.equal(rows["status"], FAILED)).slice(0, 1).to_pylist():
            self._is_filling_gaps = False
            METRIC_NOT_ADDED.warn(
                f"{row['method']} failed in replication {row['replication']}: {row['message']} "
                "Where a fit fails while a metric is added, its stored row stays as it was.",
                self.study.name,
            )

    def _extended_manifest(self) -> Manifest:
        stored = self._stored_manifest()
        return stored.extended(self.wanted) if stored else self.wanted

    def _stored_manifest(self) -> Manifest | None:
        """The manifest on disk, if there is one. Raises if this run cannot be added to it."""
        remedy = "Use another name or --out, or --overwrite to delete the stored rows."
        if not (self.folder / MANIFEST).exists():
            if any(path.exists() for path in self._row_paths()):
                raise InputError(f"{self.folder} has results but no {MANIFEST}. {remedy}")
            return None
        # The manifest is parsed and checked again only if another shard has changed it, since that
        # takes seconds for a large study.
        raw = (self.folder / MANIFEST).read_bytes()
        if self._last_read is None or self._last_read[0] != raw:
            stored = read_manifest(self.folder)
            if found := differences(stored, self.wanted):
                more = [f"and {len(found) - 8} more"] if len(found) > 8 else []
                lines = "".join(f"\n  {line}" for line in found[:8] + more)
                raise InputError(f"{self.folder} holds a different study:{lines}\n{remedy}")
            self._last_read = raw, stored
        return self._last_read[1]

    def _row_paths(self) -> list[Path]:
        return [*row_files.journal_paths(self.folder), self.folder / row_files.METRICS]

    def _clear(self) -> None:
        # The manifest goes last, so that a kill in between never leaves rows without their design.
        for path in (*self._row_paths(), self.folder / MANIFEST):
            remove(path)

    @contextmanager
    def _saving(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            advice = "What was saved is kept: remove the cause, and run the same command again."
            reason = f"cannot save results: {error.strerror or error}. {advice}"
            raise OSError(error.errno, reason, str(self.folder)) from error


def _has_presentation(study: Manifest) -> bool:
    """Whether the config sets ``labels`` or ``report_as``, which only the manifest can store."""
    return bool(study.config.get("labels")) or study.config.get("report_as") == "b_minus_a"
