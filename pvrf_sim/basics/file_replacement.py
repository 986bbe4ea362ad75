"""Writes files atomically: a reader finds the old file or the whole new one, never a part."""

import errno
import glob
import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

# Windows refuses to rename or delete a file while a virus scanner or another command reads it.
# These are the seconds to wait before each further attempt.
_RETRY_SECONDS = (0.02, 0.08, 0.4, 1.5, 3.0)
# A temporary file's name starts with this many characters of the final name, which keeps it
# within the file system's limit on the length of a name.
_NAME_LENGTH = 50


def replace_file(path: Path, content: str | bytes | bytearray) -> None:
    """Writes the file whole or not at all. Text is written as UTF-8, with its line ends as is."""
    with replacing(path) as file:
        file.write(content.encode(errors="replace") if isinstance(content, str) else content)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Opens a binary file that replaces ``path`` if the ``with`` statement ends without error.

    Missing folders are made, and an ``OSError`` names ``path``.
    """
    try:
        if path.exists() and not path.is_file():
            # A pipe or a device, such as /dev/stdout, can only be written in place.
            with path.open("wb") as file:
                yield file
        else:
            # Resolving keeps a symbolic link, and replaces the file that it points to.
            with _through_temporary_file(Path(os.path.realpath(path))) as temporary:
                yield temporary
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error


def unfinished_copies(path: Path) -> list[Path]:
    """The temporary files that were left by processes killed while they wrote ``path``."""
    return list(path.parent.glob(f".{glob.escape(path.name[:_NAME_LENGTH])}*.partial"))


def rename_over(source: Path, target: Path) -> None:
    _with_retries(lambda: source.replace(target))


def remove(path: Path) -> None:
    _with_retries(lambda: path.unlink(missing_ok=True))


def sync_folder(folder: Path) -> None:
    """Makes the renames and deletions so far in this folder survive a power cut."""
    # Windows and some network file systems cannot sync a folder.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def _through_temporary_file(path: Path) -> Iterator[BinaryIO]:
    # Renaming over a read-only file would succeed, so write permission is checked first.
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    if not path.parent.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name[:_NAME_LENGTH]}.{secrets.token_hex(4)}.partial")
    try:
        with temporary.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        # The new file keeps the permissions of the file that it replaces, if there is one.
        with suppress(OSError):
            shutil.copymode(path, temporary)
        rename_over(temporary, path)
    finally:
        with suppress(OSError):
            temporary.unlink()
    sync_folder(path.parent)


def _with_retries(action: Callable[[], object]) -> None:
    for seconds in _RETRY_SECONDS:
        try:
            action()
        except PermissionError:
            time.sleep(seconds)
        else:
            return
    action()
