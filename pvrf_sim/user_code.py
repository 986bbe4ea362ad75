"""Users' code: imports what ``my_methods:MyEstimator`` names, and ends processes that run it."""

import ctypes
import importlib
import re
import signal
import sys
from collections.abc import Callable
from functools import partial, reduce
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from pvrf_sim.errors import InputError

_IMPORT_PATH = re.compile(r"[^\W\d][\w.]*:[^\W\d][\w.]*")
_PR_SET_PDEATHSIG = 1

# The folder that each user's module was imported from.
_folders: dict[str, Path] = {}


def is_import_path(text: object) -> bool:
    return isinstance(text, str) and _IMPORT_PATH.fullmatch(text) is not None


def import_object(path: str, folder: Path | None = None) -> Any:
    """The object at ``module:name``, where the module is in ``folder`` or installed."""
    module, name = path.split(":")
    if folder is not None:
        _prefer_folder(module.partition(".")[0], folder)
    try:
        return reduce(getattr, name.split("."), importlib.import_module(module))
    except (Exception, SystemExit) as error:
        raise InputError(
            f"cannot import '{path}': {type(error).__name__}: {error}. "
            "The module must be installed, or lie beside the config."
        ) from error


def death_with_parent() -> Callable[[], object] | None:
    """On Linux, a call after which the calling process is killed when its parent ends."""
    if sys.platform != "linux":
        return None
    return partial(ctypes.CDLL(None).prctl, _PR_SET_PDEATHSIG, signal.SIGKILL)


def _prefer_folder(module: str, folder: Path) -> None:
    if _folders.get(module) == folder:
        return
    importlib.invalidate_caches()
    spec = PathFinder.find_spec(module, [str(folder)])
    if spec is None or spec.origin is None:
        return
    # Two configs may each have their own my_methods.py; one must never run the other's.
    if module in _folders:
        for loaded in [name for name in sys.modules if name.partition(".")[0] == module]:
            del sys.modules[loaded]
    _folders[module] = folder
    sys.path[:] = [str(folder), *(entry for entry in sys.path if entry != str(folder))]
