"""Picks the reader for a file, and turns its failures into messages."""

import zipfile
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

import pyarrow
import pyreadstat
from python_calamine import CalamineError

from pvrf_sim.errors import InputError, suggestion
from pvrf_sim.tables.delimited import read_delimited
from pvrf_sim.tables.table import MAX_BYTES, ReadOptions, Table
from pvrf_sim.tables.typed_files import (
    STATISTICAL_READERS,
    read_parquet,
    read_statistical,
)
from pvrf_sim.tables.workbook import read_workbook

EXAMPLE_PREFIX = "lifelines:"

_Reader = Callable[[Path, ReadOptions], Table]
_BY_SIGNATURE: dict[bytes, _Reader] = {
    b"PK\x03\x04": read_workbook,
    b"\xd0\xcf\x11\xe0": read_workbook,
    b"PAR1\x15": read_parquet,
}
_BY_ENDING: dict[str, _Reader] = {
    ".parquet": read_parquet,
    ".xlsx": read_workbook,
    **dict.fromkeys(STATISTICAL_READERS, read_statistical),
}
_DAMAGE = (
    CalamineError,
    pyarrow.ArrowException,
    pyreadstat.PyreadstatError,
    pyreadstat.ReadstatError,
    UnicodeDecodeError,
    zipfile.BadZipFile,
)


def read_table(source: str | Path, options: ReadOptions) -> Table:
    path = _locate(str(source))
    if not path.is_file():
        raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}.")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(
            f"{path.name} is larger than the limit of {MAX_BYTES >> 20} MiB. "
            "Save only the rows and columns that the analysis needs."
        )
    try:
        return _reader(path)(path, options)
    except _DAMAGE as error:
        raise InputError(
            f"{path.name} cannot be read: {str(error).rstrip('.')}. It may be damaged, protected "
            "by a password, in another `encoding`, or not of the type that its ending says."
        ) from error


def _reader(path: Path) -> _Reader:
    with path.open("rb") as stream:
        start = stream.read(8)
    for signature, reader in _BY_SIGNATURE.items():
        if start.startswith(signature):
            return reader
    return _BY_ENDING.get(path.suffix.lower(), read_delimited)


def _locate(source: str) -> Path:
    if not source.startswith(EXAMPLE_PREFIX):
        return Path(source).expanduser()
    examples = {path.stem: path for path in Path(str(files("lifelines.datasets"))).glob("*.csv")}
    name = source.removeprefix(EXAMPLE_PREFIX)
    if name not in examples:
        raise InputError(f"lifelines has no data set '{name}'. {suggestion(name, examples)}")
    return examples[name]
