"""Reads and writes ordinary parquet files with checksums that cover every byte.

Parquet's own checksums leave out the page headers and the footer. Ours are stored in the footer's
metadata: first the footer's checksum (computed with its own digits set to zero), then one for each
row group. So a file can be verified by itself, and damage to one row group spares the others.
"""

import hashlib
from itertools import pairwise
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

_MARK = b"sha256 of footer and row groups:"
_DIGITS = 16
_BLANK = b"0" * _DIGITS
_MOST_GROUPS, _FEWEST_ROWS = 64, 1000


class Contents(NamedTuple):
    table: pa.Table
    n_damaged: int
    """The number of rows that are left out, because their row group failed its checksum."""


def seal(table: pa.Table) -> bytearray:
    group_size = max(_FEWEST_ROWS, -(-len(table) // _MOST_GROUPS))
    n_groups = -(-len(table) // group_size)
    texts = [field.name for field in table.schema if field.type == pa.string()]
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(
        sink, table.schema, compression="zstd", use_dictionary=texts, write_statistics=False
    ) as writer:
        writer.write_table(table, row_group_size=group_size)
        writer.add_key_value_metadata({"pvrf_sim.checksums": _MARK + _BLANK * (1 + n_groups)})
    raw = bytearray(sink.getvalue())
    at, sums = _place(raw), b"".join(_group_sums(raw))
    raw[at + _DIGITS : at + _DIGITS + len(sums)] = sums
    raw[at : at + _DIGITS] = _footer_sum(raw)
    return raw


def is_sealed(raw: bytes) -> bool:
    return _MARK in raw[_footer_start(raw) :]


def unseal(raw: bytes) -> Contents | None:
    """The rows of the intact row groups, or None if the file's footer fails its checksum."""
    if not is_sealed(raw) or raw[(at := _place(raw)) : at + _DIGITS] != _footer_sum(raw):
        return None
    intact = [
        group
        for group, found in enumerate(_group_sums(raw))
        if raw.startswith(found, at + _DIGITS * (1 + group))
    ]
    file = pq.ParquetFile(pa.BufferReader(raw))
    table = file.read_row_groups(intact, use_threads=False)
    return Contents(table, file.metadata.num_rows - len(table))


def _place(raw: bytes | bytearray) -> int:
    return raw.rindex(_MARK) + len(_MARK)


def _footer_start(raw: bytes | bytearray) -> int:
    return max(0, len(raw) - 8 - int.from_bytes(raw[-8:-4], "little"))


def _footer_sum(raw: bytes | bytearray) -> bytes:
    at = _place(raw)
    return _sum(raw[_footer_start(raw) : at] + _BLANK + raw[at + _DIGITS :])


def _group_sums(raw: bytes | bytearray) -> list[bytes]:
    metadata = pq.read_metadata(pa.BufferReader(raw))
    firsts = (metadata.row_group(group).column(0) for group in range(1, metadata.num_row_groups))
    starts = [column.dictionary_page_offset or column.data_page_offset for column in firsts]
    with memoryview(raw) as view:
        return [_sum(view[start:end]) for start, end in pairwise([0, *starts, _footer_start(raw)])]


def _sum(data: bytes | bytearray | memoryview) -> bytes:
    return hashlib.sha256(data).hexdigest()[:_DIGITS].encode()
