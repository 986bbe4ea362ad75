"""Renames and deletes files. Windows refuses both for as long as a reader has the file open."""

import time
from collections.abc import Callable
from pathlib import Path

# Five seconds in all: long enough for a virus scanner, or for another command to read the file.
_WAITS = (0.02, 0.08, 0.4, 1.5, 3.0)


def rename_over(source: Path, target: Path) -> None:
    _patiently(lambda: source.replace(target))


def remove(path: Path) -> None:
    _patiently(lambda: path.unlink(missing_ok=True))


def _patiently(action: Callable[[], object]) -> None:
    for wait in _WAITS:
        try:
            action()
        except PermissionError:
            time.sleep(wait)
        else:
            return
    action()
