"""Renames a file over another. Windows refuses that for as long as a reader has either open."""

import time
from pathlib import Path

# Five seconds in all: long enough for a virus scanner, or for another command to read the file.
_WAITS = (0.02, 0.08, 0.4, 1.5, 3.0)


def rename_over(source: Path, target: Path) -> None:
    """``source.replace(target)``, tried again for a while before a refusal is raised."""
    for wait in _WAITS:
        try:
            source.replace(target)
        except PermissionError:
            time.sleep(wait)
        else:
            return
    source.replace(target)
