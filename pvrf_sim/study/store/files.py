"""The files of a study's folder, and reading its rows.

A run appends rows to its own journal, and from time to time merges the journal into
``metrics.parquet`` by an atomic rename. So at any moment every saved row is in one or both.
"""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvrf_sim.basics.errors import InputError
from pvrf_sim.basics.file_replacement import remove, replace_file, sync_folder
from pvrf_sim.study.replication.rows import FAILED, column_name, conformed, with_rejections
from pvrf_sim.study.store import format1
from pvrf_sim.study.store.corrections import outdated
from pvrf_sim.study.store.journal import read_journal
from pvrf_sim.study.store.manifest import Manifest
from pvrf_sim.study.store.sealed_parquet import Contents, is_sealed, seal, unseal

METRICS = "metrics.parquet"

_JOURNAL_SUFFIX = ".journal"


def journal_path(folder: Path, shard: str) -> Path:
    return folder / f"unmerged-{shard}{_JOURNAL_SUFFIX}"


def journal_paths(folder: Path) -> list[Path]:
    suffixes = (_JOURNAL_SUFFIX, format1.JOURNAL_SUFFIX)
    return sorted(path for path in folder.glob("unmerged-*") if path.suffix in suffixes)


def read_rows(folder: Path, manifest: Manifest, journals: Iterable[Path]) -> Contents:
    """Each key's one row, in an order that does not depend on how the study was run."""
    schema = manifest.row_schema
    # Journals first: if a run merges meanwhile, its rows are met twice rather than never.
    recent = [batch for path in journals for batch in _read_journal(path, schema)]
    table, n_damaged = _read_metrics(folder / METRICS, manifest)
    table = conformed(table, schema)
    if recent:
        recent = [each if each.schema == schema else conformed(each, schema) for each in recent]
        table = pa.concat_tables([*recent, table])
        order, columns = _current_rows(table, manifest), table.columns
        # Each column is let go once it is sorted, so that the rows are never in memory twice.
        del recent, table
        table = pa.table([columns.pop(0).take(order) for _ in schema], schema=schema)
    if manifest.test:
        tested = [name for name, method in manifest.methods.items() if method.has_test]
        name = column_name("rejected", manifest.metrics)
        table = with_rejections(table, name, manifest.test.alpha, tested, manifest.has_looks)
    return Contents(table, n_damaged)


def write_rows(folder: Path, table: pa.Table) -> None:
    if len(table):
        replace_file(folder / METRICS, seal(table))
    else:
        remove(folder / METRICS)
        sync_folder(folder)


def _read_metrics(path: Path, manifest: Manifest) -> Contents:
    try:
        raw = path.read_bytes()
    except FileNotFoundError:
        return Contents(manifest.row_schema.empty_table(), 0)
    if manifest.format_version == 1 and not is_sealed(raw):
        return Contents(format1.read_metrics(path, raw, manifest.row_schema), 0)
    if (contents := unseal(raw)) is None:
        raise InputError(
            f"{path} is damaged, or another program has rewritten it: its checksums do not hold. "
            "Restore it from a copy. Or move this one file away, and run the study again to "
            "compute its rows."
        )
    return contents


def _read_journal(path: Path, schema: pa.Schema) -> list[pa.Table]:
    try:
        raw = path.read_bytes()
    except FileNotFoundError:
        return []
    if path.suffix == format1.JOURNAL_SUFFIX:
        return format1.read_journal(path, raw, schema)
    return read_journal(path, raw)


def _current_rows(table: pa.Table, manifest: Manifest) -> np.ndarray:
    """Positions in key order.

    Where a fit was done twice, a row from before a correction loses, then a failure, then the
    one that comes later in the table.
    """
    quantile = table["tau_quantile"]
    keys = [table[name] for name in manifest.vary]
    keys += [table["censoring"], table["setting"], table["replication"]]
    keys += [pc.is_null(quantile), pc.coalesce(quantile, table["tau"]), table["method"]]
    keys = [_ranks(key) for key in keys]
    failed = pc.equal(table["status"], FAILED).to_numpy()
    order = np.lexsort([failed, outdated(manifest, table, manifest.methods), *reversed(keys)])
    is_first = np.arange(len(table)) == 0
    for key in keys:
        is_first[1:] |= np.diff(key[order]) != 0
    return order[is_first]


def _ranks(column: pa.ChunkedArray) -> np.ndarray:
    """In the smallest type that holds them, which numpy sorts in linear time."""
    levels = column.unique().sort()
    return pc.index_in(column, levels).to_numpy().astype(np.min_scalar_type(len(levels)))
