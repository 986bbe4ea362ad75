"""Reads results in storage format 1, which has no checksums and uses JSON lines for journals."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.json
import pyarrow.parquet as pq

from pvrf_sim.basics.errors import InputError

JOURNAL_SUFFIX = ".jsonl"

_LAST_COLUMN = "message"


def read_metrics(path: Path, raw: bytes, schema: pa.Schema) -> pa.Table:
    names = schema.names[: schema.names.index(_LAST_COLUMN) + 1]
    with _decoding(path):
        table = pq.ParquetFile(pa.BufferReader(raw)).read(use_threads=False).select(names)
        table.validate(full=True)
        return table.cast(pa.schema(map(schema.field, names)))


def read_journal(path: Path, raw: bytes, schema: pa.Schema) -> list[pa.Table]:
    # A kill or a full disk leaves half a line; a power cut can leave zeros. Those fits are redone.
    intact = raw.partition(b"\0")[0]
    if not (end := intact.rfind(b"\n") + 1):
        return []
    with _decoding(path):
        table = pyarrow.json.read_json(
            pa.BufferReader(intact[:end]),
            pyarrow.json.ReadOptions(use_threads=False),
            pyarrow.json.ParseOptions(explicit_schema=schema),
        )
    return [table]


@contextmanager
def _decoding(path: Path) -> Iterator[None]:
    try:
        yield
    # A MemoryError may also be an ArrowException, but does not mean that the file is damaged.
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, KeyError, ValueError) as error:
        raise InputError(
            f"{path} is damaged: {str(error).strip().rstrip('.')}. Restore it from a copy. "
            "Or move this one file away, and run the study again to compute its rows."
        ) from None
