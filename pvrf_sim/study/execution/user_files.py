"""Finds the source files of the user's code that a config names, without running that code."""

import ast
import os
import re
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pvrf_sim.config.user_code import is_import_path
from pvrf_sim.methods.registry import entries, is_built_in, is_r_function, names_code
from pvrf_sim.study.scenario.method_spec import MethodSpec

_SUFFIXES = (".py", ".R", ".r")
_QUOTED = re.compile(r"""["']([^"'\n]+)["']""")
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


def named_code(value: Any) -> set[str]:
    """The references to a user's code (``module:name`` or ``file.R:name``) in config values."""
    texts = {text for text in _texts(value) if not is_built_in(text)}
    paths = {entries()[text].path if text in entries() else text for text in texts}
    return {path for path in paths if path and names_code(path) and _top(path) != "pvrf_sim"}


def own_code(method: MethodSpec) -> set[str]:
    """The references to a user's code in a method's ``method`` and ``params`` entries."""
    return named_code([method.method, method.params])


def _code_in(folder: Path) -> set[Path]:
    """The Python and R files directly inside the folder."""
    with suppress(OSError):
        return {path for path in folder.iterdir() if path.suffix in _SUFFIXES and path.is_file()}
    return set()


class UserFiles:
    """The source files of a user's code, found by following imports and quoted file names."""

    def __init__(self, names: Iterable[str], folder: Path, *, installed: bool) -> None:
        """Collects the files for ``names``, whose paths are relative to the config's ``folder``.

        With ``installed``, absolute paths and packages installed in editable mode are included too.
        """
        self._installed = installed
        self.sources: set[Path] = set()
        for name in names:
            if is_r_function(name):
                file = Path(name.rpartition(":")[0])
                if installed or not file.is_absolute():
                    # R code runs in its file's folder, so the paths in it are relative to that
                    # folder.
                    self._add_file(folder / file, (folder / file).parent)
            elif is_import_path(name):
                self._add_module(_top(name), folder)

    def _add_module(self, top: str, folder: Path) -> None:
        """Adds a top-level module, or all of a package, unless it is an installed library."""
        paths = [path for path in _module_files(folder / top) if path.is_file()]
        for path in paths:
            self._add_file(path, folder)
        places = _installed_places(top) if self._installed and not paths else []
        for place in places:
            for path in [] if _is_library(place) else _module_files(place):
                self._add_file(path, place.parent)

    def _add_file(self, path: Path, folder: Path) -> None:
        path = Path(os.path.normpath(path))
        if path in self.sources or not os.path.isfile(path):  # noqa: PTH113 (any text may be tried)
            return
        self.sources.add(path)
        imported, quoted = _references(path)
        for top in imported - {"pvrf_sim"}:
            self._add_module(top, folder)
        for text in quoted:
            for home in {folder, path.parent}:
                for other in self._meant_by(text, home, is_python=path.suffix == ".py"):
                    self._add_file(other, folder)

    def _meant_by(self, text: str, home: Path, is_python: bool) -> Iterator[Path]:
        """The files that a quoted text may name, as in source("a.R") or import_module("a")."""
        path = Path(text)
        if path.suffix in _SUFFIXES and (self._installed or not path.is_absolute()):
            yield home / path
        elif re.fullmatch(r"(\./)?\w[\w/-]{0,100}(\.\w{1,100})*", text):
            inner = text.removeprefix("./").partition(".")[0]
            yield from _code_in(home / inner)
            yield from [home / f"{inner}.py"] * is_python


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _texts(part)


def _top(name: str) -> str:
    return re.split(r"[.:]", name)[0]


def _module_files(place: Path) -> list[Path]:
    return [place.with_suffix(".py"), *place.rglob("*.py")]


def _installed_places(top: str) -> list[Path]:
    """The files or folders of an installed top-level module, found without importing it."""
    with suppress(ImportError, ValueError):
        if spec := find_spec(top):
            origin = [spec.origin] if spec.has_location and spec.origin else []
            return [Path(place) for place in spec.submodule_search_locations or origin]
    return []


def _is_library(place: Path) -> bool:
    is_standard = place.is_relative_to(sysconfig.get_path("stdlib"))
    return is_standard or not _LIBRARY_FOLDERS.isdisjoint(place.parts)


def _references(path: Path) -> tuple[set[str], set[str]]:
    """The top-level modules that a file imports, and its string literals."""
    imported: set[str] = set()
    quoted: set[str] = set()
    # A file that cannot be read or parsed cannot be run either, and loads nothing.
    with suppress(OSError, SyntaxError, ValueError):
        if path.suffix != ".py":
            return imported, set(_QUOTED.findall(path.read_text("utf-8", errors="replace")))
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported.update(_top(alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                imported.add(_top(node.module))
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                quoted.add(node.value)
    return imported, quoted
