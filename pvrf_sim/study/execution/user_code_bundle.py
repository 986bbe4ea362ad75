"""The user's code that a config needs, packed for workers that cannot see its folder."""

import os
import uuid
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple, Self

from pvrf_sim.basics.errors import InputError
from pvrf_sim.study.execution.user_files import UserFiles, named_code

# The limit on the size of the user's code, which is sent with every job since workers may join.
MAX_BYTES = 5_000_000


class CodeBundle(NamedTuple):
    key: str
    """A unique identifier, which differs even between two bundles of the same files."""
    home: str
    """The path of the config's folder within the bundle, which may also hold files outside it."""
    files: dict[str, bytes]

    @classmethod
    def of(cls, folder: Path, configs: Iterable[Any]) -> Self:
        """Packs the Python and R files that ``configs`` name, and any files that those load."""
        paths = UserFiles(named_code(list(configs)), folder, installed=False).sources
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
        """Writes the files under ``root``, and returns the copy of the config's folder."""
        (root / self.home).mkdir(parents=True, exist_ok=True)
        for name, packed in self.files.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_bytes(zlib.decompress(packed))
        return root / self.home
