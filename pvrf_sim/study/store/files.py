"""The files of a study's folder, and reading its rows.

A run appends rows to its own journal, one JSON line each, and from time to time merges the journal
into ``metrics.parquet`` by an atomic rename. So at any moment every saved row is in one or both.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json
import pyarrow.parquet as pq

from pvrf_sim.errors import InputError
from pvrf_sim.renaming import rename_over
from pvrf_sim.study.replication.rows import FAILED, conformed, row_schema
from pvrf_sim.study.store.manifest import Manifest

METRICS = "metrics.parquet"

# The default pool keeps what it has freed, so that a run's memory would grow with every merge.
_POOL = pa.system_memory_pool()


def journal_path(folder: Path, shard: str) -> Path:
    return folder / f"unmerged-{shard}.jsonl"


def journal_paths(folder: Path) -> list[Path]:
    return sorted(folder.glob("unmerged-*.jsonl"))


def read_rows(folder: Path, manifest: Manifest, journals: Iterable[Path]) -> pa.Table:
    """Each key's one row, in an order that does not depend on how the study was run."""
    schema = row_schema(manifest.vary)
    # Journals first: if a run merges meanwhile, its rows are met twice rather than never.
    recent = [_read_journal(path, schema) for path in journals]
    table = pa.concat_tables([*recent, _read_metrics(folder / METRICS, schema)])
    return table.take(_current_rows(table, list(manifest.vary))) if len(table) else table


def write_metrics(folder: Path, table: pa.Table) -> None:
    with replacing(folder / METRICS) as file:
        pq.write_table(table, file, compression="zstd")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write a file that takes the place of ``path`` whole, or not at all."""
    partial = partial_path(path)
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        rename_over(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def partial_path(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")


def _read_metrics(path: Path, schema: pa.Schema) -> pa.Table:
    try:
        with path.open("rb") as file:
            return conformed(pq.ParquetFile(file).read(use_threads=False), schema)
    except FileNotFoundError:
        return schema.empty_table()
    except (pa.ArrowException, KeyError) as error:
        raise InputError(f"{path} is damaged: {error} Delete it to compute it again.") from None


def _read_journal(path: Path, schema: pa.Schema) -> pa.Table:
    try:
        raw = path.read_bytes()
    except FileNotFoundError:
        return schema.empty_table()
    # A kill or a full disk leaves half a line; a power cut can leave zeros. Those fits are redone.
    intact = raw.partition(b"\0")[0]
    if not (end := intact.rfind(b"\n") + 1):
        return schema.empty_table()
    try:
        return pyarrow.json.read_json(
            pa.BufferReader(pa.py_buffer(intact)[:end]),
            pyarrow.json.ReadOptions(use_threads=False),
            pyarrow.json.ParseOptions(explicit_schema=schema),
            memory_pool=_POOL,
        )
    except pa.ArrowException as error:
        raise InputError(f"{path} is damaged: {error} Delete it to compute it again.") from None


def _current_rows(table: pa.Table, vary: list[str]) -> np.ndarray:
    """Positions in key order. Where a fit was tried twice, a success wins, and else the first."""
    quantile = table["tau_quantile"]
    keys = [table[name] for name in vary]
    keys += [pc.fill_null(table["censoring"], -1.0), table["setting"], table["replication"]]
    keys += [pc.is_null(quantile), pc.coalesce(quantile, table["tau"]), table["method"]]
    ranked = pa.table([*keys, pc.equal(table["status"], FAILED)], [*map(str, range(len(keys) + 1))])
    order = pc.sort_indices(ranked, [(name, "ascending") for name in ranked.column_names])
    is_first = np.arange(len(table)) == 0
    for key in keys:
        ordered = key.take(order)
        is_first[1:] |= pc.not_equal(ordered[1:], ordered[:-1]).to_numpy()
    return order.to_numpy()[is_first]
