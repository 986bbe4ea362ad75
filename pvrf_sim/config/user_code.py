"""Users' code: imports what ``my_methods:MyEstimator`` names, and ends processes that run it."""

import ctypes
import importlib
import re
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial, reduce
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from pvrf_sim.basics.errors import InputError

WORKER_VARIABLE = "PVRF_SIM_WORKER"
"""An environment variable that only a study's workers have. It names their temporary folder."""

_IMPORT_PATH = re.compile(r"[^\W\d][\w.]*:[^\W\d][\w.]*")
_R_FUNCTION = re.compile(r".+\.[Rr]:[\w.]+")
_PR_SET_PDEATHSIG = 1
_NEVER_ASIDE = {"__main__", "pvrf_sim"}


def is_import_path(text: object) -> bool:
    return isinstance(text, str) and _IMPORT_PATH.fullmatch(text) is not None


def is_r_function(text: str) -> bool:
    """Whether the text has the form ``file.R:function``."""
    return _R_FUNCTION.fullmatch(text) is not None


def import_object(path: str, folder: Path | None = None) -> Any:
    """The object at ``module:name``, where the module is in ``folder`` or installed."""
    module, name = path.split(":")
    if folder is not None:
        _FOLDERS.prefer(folder, module.partition(".")[0])
    try:
        return reduce(getattr, name.split("."), importlib.import_module(module))
    except (Exception, SystemExit) as error:
        raise InputError(
            f"cannot import '{path}': {type(error).__name__}: {error}. "
            "The module must be installed, or lie beside the config."
        ) from error


def death_with_parent() -> Callable[[], object] | None:
    """A function that makes Linux kill its caller when the parent process ends; None elsewhere."""
    if sys.platform != "linux":
        return None
    return partial(ctypes.CDLL(None).prctl, _PR_SET_PDEATHSIG, signal.SIGKILL)


class _Folders:
    """Keeps apart the user modules of different config folders, which may have the same names.

    Only one folder at a time is on ``sys.path``, and the other folders' modules are removed from
    ``sys.modules`` until they are needed again.
    """

    def __init__(self) -> None:
        self._current: Path | None = None
        self._aside: dict[Path, dict[str, ModuleType]] = {}

    def prefer(self, folder: Path, module: str) -> None:
        if folder == self._current and module in sys.modules:
            return
        if folder != self._current:
            self._leave()
        importlib.invalidate_caches()
        spec = PathFinder.find_spec(module, [str(folder)])
        if folder != self._current and spec is not None and spec.origin is not None:
            self._current = folder
            sys.path.insert(0, str(folder))
            sys.modules.update(self._aside.pop(folder, {}))

    def _leave(self) -> None:
        if (folder := self._current) is None:
            return
        self._current = None
        own = {name for name, module in list(sys.modules.items()) if _lies_in(folder, name, module)}
        loaded = [name for name in sys.modules if name.partition(".")[0] in own - _NEVER_ASIDE]
        self._aside[folder] = {name: sys.modules.pop(name) for name in loaded}
        with suppress(ValueError):
            sys.path.remove(str(folder))


def _lies_in(folder: Path, name: str, module: object) -> bool:
    """Whether a module lies directly in the folder, and not in a virtual environment below it."""
    spec = None if "." in name else getattr(module, "__spec__", None)
    places = [] if spec is None else spec.submodule_search_locations or [spec.origin]
    return any(place and Path(place).parent == folder for place in places)


_FOLDERS = _Folders()
