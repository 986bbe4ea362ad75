"""Picks the reader for a file, and turns its failures into messages."""

import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from xml.etree.ElementTree import ParseError

import pyarrow
import pyreadstat
from python_calamine import CalamineError

from pvrf_sim.basics.errors import InputError, suggestion
from pvrf_sim.tables.formats.compressed import inner_ending, unpacked
from pvrf_sim.tables.formats.delimited import read_delimited
from pvrf_sim.tables.formats.parquet import read_parquet
from pvrf_sim.tables.formats.r_data import read_r_data
from pvrf_sim.tables.formats.statistical import STATISTICAL_READERS, read_statistical
from pvrf_sim.tables.formats.workbook import read_workbook
from pvrf_sim.tables.table import ReadOptions, Table, check_bytes

EXAMPLE_PREFIX = "lifelines:"

_Reader = Callable[[Path, ReadOptions], Table]
_BY_SIGNATURE: dict[bytes, _Reader] = {
    b"PK\x03\x04": read_workbook,
    b"\xd0\xcf\x11\xe0": read_workbook,
    b"PAR1\x15": read_parquet,
    **dict.fromkeys((b"X\n\0\0\0", b"RDX2\n", b"RDX3\n"), read_r_data),
}
_BY_ENDING: dict[str, _Reader] = {
    ".parquet": read_parquet,
    ".xlsx": read_workbook,
    **dict.fromkeys((".rds", ".rda", ".rdata"), read_r_data),
    **dict.fromkeys(STATISTICAL_READERS, read_statistical),
}
_DAMAGE = (
    CalamineError,
    EOFError,
    lzma.LZMAError,
    ParseError,
    pyarrow.ArrowException,
    pyreadstat.PyreadstatError,
    pyreadstat.ReadstatError,
    UnicodeDecodeError,
    zipfile.BadZipFile,
    zlib.error,
)


def read_table(source: str | Path, options: ReadOptions) -> Table:
    path = _locate(str(source))
    if not path.is_file():
        raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}.")
    check_bytes(path.name, path.stat().st_size)
    try:
        with tempfile.TemporaryDirectory() as scratch:
            plain = unpacked(path, Path(scratch))
            return _reader(plain)(plain, options)
    except _DAMAGE as error:
        raise InputError(
            f"{path.name} cannot be read: {str(error).rstrip('.')}. It may be damaged, protected "
            "by a password, in another --encoding, or not of the type that its ending says."
        ) from error


def _reader(path: Path) -> _Reader:
    with path.open("rb") as stream:
        start = stream.read(8)
    for signature, reader in _BY_SIGNATURE.items():
        if start.startswith(signature):
            return reader
    return _BY_ENDING.get(inner_ending(path), read_delimited)


def _locate(source: str) -> Path:
    if not source.startswith(EXAMPLE_PREFIX):
        return Path(source).expanduser()
    examples = {path.stem: path for path in Path(str(files("lifelines.datasets"))).glob("*.csv")}
    name = source.removeprefix(EXAMPLE_PREFIX)
    if name not in examples:
        raise InputError(f"lifelines has no data set '{name}'. {suggestion(name, examples)}")
    return examples[name]
