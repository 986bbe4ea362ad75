"""Files packed by gzip, bzip2, xz or zip."""

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

from pvrf_sim.basics.errors import InputError, listing
from pvrf_sim.tables.table import MAX_BYTES, check_bytes

_OPENERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_ENDINGS = (".gz", ".bz2", ".xz")
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}


def inner_ending(path: Path) -> str:
    """The ending that says a file's type: .dta, for trial.dta.gz too."""
    return Path(path.stem if path.suffix.lower() in _ENDINGS else path).suffix.lower()


def unpacked(path: Path, folder: Path) -> Path:
    """A file in ``folder`` with the content of a packed file; any other file as it is."""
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
        # macOS adds hidden files of its own.
        names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)\.", name)]
        if len(names) != 1:
            raise InputError(
                f"{path.name} holds {len(names)} files ({listing(names)}). Unpack one of them."
            )
        with archive.open(names[0]) as stream:
            ending = re.sub(r"[^.\w]", "", PurePosixPath(names[0]).suffix)
            return _copy(stream, folder / f"{path.stem.removesuffix(ending)}{ending}")


def _copy(stream: IO[bytes], target: Path) -> Path:
    try:
        content = stream.read(MAX_BYTES + 1)
    except OSError as error:  # how gzip and bzip2 report damage
        raise EOFError(error) from error
    check_bytes(f"{target.name}, unpacked,", len(content))
    target.write_bytes(content)
    return target
