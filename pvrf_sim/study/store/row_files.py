"""The files of a study's folder, and reading its rows.

A run appends rows to its own journal, and from time to time merges the journal into
``metrics.parquet`` by an atomic rename. So at any moment every saved row is in one or both.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvrf_sim.basics.errors import OTHER, InputError
from pvrf_sim.basics.file_replacement import remove, replace_file, sync_folder
from pvrf_sim.comparisons.base import NO_ESTIMATE
from pvrf_sim.study.replication.findings import FAILED_FIT
from pvrf_sim.study.replication.rows import (
    FAILED,
    OK,
    SHORT,
    WARNING,
    column_name,
    conformed,
    with_rejections,
)
from pvrf_sim.study.store import format1
from pvrf_sim.study.store.journal import read_journal
from pvrf_sim.study.store.manifest import Manifest
from pvrf_sim.study.store.sealed_parquet import Contents, is_sealed, seal, unseal

METRICS = "metrics.parquet"

_JOURNAL_SUFFIX = ".journal"
_KINDS_BY_STATUS = {OK: "", WARNING: OTHER.name, SHORT: NO_ESTIMATE.name, FAILED: FAILED_FIT.name}


def journal_path(folder: Path, shard: str) -> Path:
    return folder / f"unmerged-{shard}{_JOURNAL_SUFFIX}"


def journal_paths(folder: Path) -> list[Path]:
    suffixes = (_JOURNAL_SUFFIX, format1.JOURNAL_SUFFIX)
    return sorted(path for path in folder.glob("unmerged-*") if path.suffix in suffixes)


def read_rows(folder: Path, manifest: Manifest, journals: Iterable[Path]) -> Contents:
    """One row for each stored fit, in an order that does not depend on how the study was run."""
    schema = manifest.row_schema
    # The journals are read before metrics.parquet. If another run merges them in between, rows are
    # read twice (and deduplicated below) but never missed.
    recent = [batch for path in journals for batch in _read_journal(path, schema)]
    table, n_damaged = _read_metrics(folder / METRICS, manifest)
    table = conformed(table, schema)
    if recent:
        recent = [each if each.schema == schema else conformed(each, schema) for each in recent]
        table = pa.concat_tables([*recent, table])
        current, by_metric = _current_rows(table, manifest)
        # Each column is freed once it is sorted, so that the rows are never in memory twice.
        columns = table.columns
        del recent, table
        arrays = [columns.pop(0).take(by_metric.get(name, current)) for name in schema.names]
        table = pa.table(arrays, schema=schema)
    table = _with_later_columns(table, manifest)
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


def _current_rows(table: pa.Table, manifest: Manifest) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Deduplicates the rows: returns the index of the row to keep for each fit, and for metrics.

    Where a fit has several rows, a result is preferred to a failure, and then the first row. Each
    metric that some runs lacked gets its own indices, which prefer a row that has its value.
    """
    quantile = table["tau_quantile"]
    keys = [table[name] for name in manifest.vary]
    keys += [table["censoring"], table["setting"], table["replication"]]
    keys += [pc.is_null(quantile), pc.coalesce(quantile, table["tau"]), table["method"]]
    keys = [_ranks(key) for key in keys]

    def first_of_each_key(comes_last: pa.ChunkedArray) -> np.ndarray:
        order = np.lexsort([comes_last.to_numpy(), *reversed(keys)])
        is_first = np.arange(len(table)) == 0
        for key in keys:
            is_first[1:] |= np.diff(key[order]) != 0
        return order[is_first]

    by_metric = {
        name: first_of_each_key(pc.is_null(table[name])) for name in manifest.incomplete_metrics
    }
    return first_of_each_key(pc.equal(table["status"], FAILED)), by_metric


def _with_later_columns(table: pa.Table, manifest: Manifest) -> pa.Table:
    """Fills ``estimand`` and ``warning_kinds`` in rows that were stored without them."""
    estimands = {name: method.estimand for name, method in manifest.methods.items()}
    sources: dict[str, tuple[str, Mapping[str, str | None]]] = {
        "estimand": ("method", estimands),
        "warning_kinds": ("status", _KINDS_BY_STATUS),
    }
    for column, (source, values) in sources.items():
        name = column_name(column, manifest.metrics)
        if table[name].null_count:
            positions = pc.index_in(table[source], pa.array(list(values), pa.string()))
            implied = pa.array(list(values.values()), pa.string()).take(positions)
            at = table.column_names.index(name)
            table = table.set_column(at, name, pc.coalesce(table[name], implied))
    return table


def _ranks(column: pa.ChunkedArray) -> np.ndarray:
    """Each value's rank, in the smallest integer type, which numpy sorts in linear time."""
    levels = column.unique().sort()
    return pc.index_in(column, levels).to_numpy().astype(np.min_scalar_type(len(levels)))
