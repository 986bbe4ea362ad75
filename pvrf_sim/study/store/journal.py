"""The append-only file of a run's latest rows: a line for each batch, as checksummed Arrow data.

Each line is a CRC-32 and an Arrow stream in base 64, so damage to one line leaves the rest usable.
"""

import base64
import os
import time
import zlib
from io import FileIO
from pathlib import Path

import pyarrow as pa

from pvrf_sim.basics.errors import WarningKind

DAMAGED_ROWS = WarningKind("damaged_rows")

_SYNC_SECONDS = 2.0
_OPTIONS = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)


class Journal:
    def __init__(self, path: Path) -> None:
        self._file = FileIO(path, "a")
        self._next_sync = 0.0

    def append(self, rows: pa.Table) -> None:
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, rows.schema, options=_OPTIONS) as stream:
            stream.write_table(rows.combine_chunks())
        body = base64.b64encode(sink.getvalue())
        unwritten = _checksum(body) + b":" + body + b"\n"
        while unwritten:
            unwritten = unwritten[self._file.write(unwritten) :]
        if time.monotonic() > self._next_sync:
            os.fsync(self._file.fileno())
            self._next_sync = time.monotonic() + _SYNC_SECONDS

    def close(self) -> None:
        self._file.close()


def read_journal(path: Path, raw: bytes) -> list[pa.Table]:
    # Anything after the last newline is a half-written line, left by a kill or a full disk.
    lines = [line.partition(b":") for line in raw.replace(b"\r", b"").split(b"\n")[:-1]]
    intact = [body for checksum, _, body in lines if checksum == _checksum(body)]
    if n_damaged := len(lines) - len(intact):
        message = (
            f"{path} is damaged in {n_damaged:,} of its {len(lines):,} lines, whose rows are left "
            "out. Running the study again computes them, and keeps the rest."
        )
        DAMAGED_ROWS.warn(message, str(path))
    options = pa.ipc.IpcReadOptions(use_threads=False)
    return [
        pa.ipc.open_stream(base64.b64decode(body), options=options).read_all() for body in intact
    ]


def _checksum(body: bytes) -> bytes:
    return b"%08x" % zlib.crc32(body)
