"""The user's code that a config needs, packed for workers that cannot see its folder."""

import ast
import os
import re
import uuid
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self

from pvrf_sim.basics.errors import InputError
from pvrf_sim.config.user_code import is_import_path
from pvrf_sim.methods.registry import is_r_function

# It travels with every task, since workers come and go.
MAX_BYTES = 5_000_000

_QUOTED_R_FILE = re.compile(r"""["']([^"'\n]+\.[Rr])["']""")


class CodeBundle(NamedTuple):
    key: str
    """No other bundle has it, even one of the same files."""
    home: str
    """Where the config's folder is among the files, since an R file may lie outside it."""
    files: dict[str, bytes]

    @classmethod
    def of(cls, folder: Path, configs: Iterable[Any]) -> Self:
        """The modules and R files that the dumped ``configs`` name, and those that they load."""
        paths = {path for text in set(_texts(configs)) for path in _named_files(text, folder)}
        if (size := sum(path.stat().st_size for path in paths)) > MAX_BYTES:
            raise InputError(
                f"The code in {folder} is {size / 1e6:.1f} MB, and at most {MAX_BYTES / 1e6:g} MB "
                "is sent to a cluster. Install it on the workers, and move it from that folder."
            )
        root = Path(os.path.commonpath([folder, *paths]))
        files = {
            path.relative_to(root).as_posix(): zlib.compress(path.read_bytes()) for path in paths
        }
        return cls(uuid.uuid4().hex, folder.relative_to(root).as_posix(), files)

    def unpack(self, root: Path) -> Path:
        """Gives the folder that stands for the config's."""
        (root / self.home).mkdir(parents=True, exist_ok=True)
        for name, packed in self.files.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_bytes(zlib.decompress(packed))
        return root / self.home


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Iterable):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _texts(part)


def _named_files(text: str, folder: Path) -> set[Path]:
    found: set[Path] = set()
    if is_r_function(text):
        name = text.rpartition(":")[0]
        # R works in the folder of the file that the config names.
        if not Path(name).is_absolute():
            _add_r_file(Path(name).name, (folder / name).parent, found)
    elif is_import_path(text):
        _add_module(text.partition(":")[0], folder, found)
    return found


def _add_r_file(name: str, folder: Path, found: set[Path]) -> None:
    path = Path(os.path.normpath(folder / name))
    if path not in found and not Path(name).is_absolute() and path.is_file():
        found.add(path)
        for other in _QUOTED_R_FILE.findall(path.read_text(errors="replace")):
            _add_r_file(other, folder, found)


def _add_module(name: str, folder: Path, found: set[Path]) -> None:
    """A package goes whole. What is not in the folder must be installed on the workers."""
    top = folder / name.partition(".")[0]
    for path in (top.with_suffix(".py"), *top.rglob("*.py")):
        if path not in found and path.is_file():
            found.add(path)
            for other in _imports(path):
                _add_module(other, folder, found)


def _imports(path: Path) -> Iterator[str]:
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):  # so it cannot be imported, and imports nothing
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module
