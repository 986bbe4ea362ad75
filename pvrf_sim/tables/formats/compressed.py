"""Files packed by gzip, bzip2, xz, zstd or zip."""

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

import pyarrow

from pvrf_sim.basics.errors import InputError, listing
from pvrf_sim.tables.table import MAX_BYTES, check_bytes

_OPENERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    # This matches a zstd frame, or the metadata frame with which pzstd starts a file.
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": partial(pyarrow.input_stream, compression="zstd"),
}
_ENDINGS = (".gz", ".bz2", ".xz", ".zst", ".zstd")
_MOST_LAYERS = 3
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}


def inner_ending(path: Path) -> str:
    """The extension that gives a file's type, ignoring compression: .dta for trial.dta.gz."""
    endings = (ending.lower() for ending in reversed(path.suffixes))
    return next((ending for ending in endings if ending not in _ENDINGS), "")


def unpacked(path: Path, folder: Path) -> Path:
    """Decompresses a file into ``folder`` and returns its path; a plain file's is unchanged."""
    # Compression can be nested: R compresses its own files, which may then be put in a zip file.
    inner = path
    for layer in range(_MOST_LAYERS + 1):
        (target := folder / str(layer)).mkdir()
        outer, inner = inner, _unpacked_once(inner, target)
        if inner == outer:
            return inner
    raise InputError(f"{path.name} is packed more than {_MOST_LAYERS} times over. Unpack it.")


def _unpacked_once(path: Path, folder: Path) -> Path:
    with path.open("rb") as stream:
        start = stream.read(10)
    for signature, opener in _OPENERS.items():
        if re.match(signature, start):
            with opener(path) as stream:
                return _copy(stream, folder / path.name)
    if not start.startswith(b"PK\x03\x04"):
        return path
    with zipfile.ZipFile(path) as archive:
        if _WORKBOOK_PARTS & set(archive.namelist()):
            return path
        # Folders and hidden files, such as those that macOS adds to an archive, are ignored.
        names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)\.", name)]
        if len(names) != 1:
            raise InputError(
                f"{path.name} holds {len(names)} files ({listing(names)}). Unpack one of them."
            )
        with archive.open(names[0]) as stream:
            ending = re.sub(r"[^.\w]", "", inner_ending(Path(names[0])))
            return _copy(stream, folder / f"{path.stem.removesuffix(ending)}{ending}")


def _copy(stream: IO[bytes], target: Path) -> Path:
    try:
        content = stream.read(MAX_BYTES + 1)
    # The gzip, bzip2 and zstd readers report a damaged file by an OSError.
    except OSError as error:
        raise EOFError(error) from error
    check_bytes(f"{target.name}, unpacked,", len(content))
    target.write_bytes(content)
    return target
