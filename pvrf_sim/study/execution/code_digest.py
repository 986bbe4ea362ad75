"""Short hashes of the statements in a user's files, which show whether any has been changed."""

import hashlib
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from pvrf_sim.study.execution.user_files import UserFiles

_STRING = "|".join(f"{quote}[^{quote}\n]*{quote}" for quote in "'\"")
# A docstring or a comment, in Python or R. The group keeps a string, which may hold a #.
_COMMENT = re.compile(rf'(?s:""".*?""")|({_STRING})|#.*')


def statement_hashes(names: Iterable[str], folder: Path) -> str:
    """A hash of each top-level statement in the files of the named code, separated by spaces.

    Comments and layout do not count, and a new function only adds a hash.
    """
    paths = UserFiles(names, folder, installed=True).sources
    statements = (statement for path in paths for statement in _statements(path))
    hashes = {hashlib.sha256(statement.encode()).hexdigest()[:8] for statement in statements}
    return " ".join(sorted(hashes))


def is_edited(before: str, now: str) -> bool:
    """Whether a statement was changed or deleted between two results of ``statement_hashes``."""
    return not set(before.split()) <= set(now.split())


def _statements(path: Path) -> Iterator[str]:
    """A file's top-level statements, without comments or white space."""
    statement, n_open_brackets = "", 0
    with suppress(OSError):
        for line in _COMMENT.sub(r"\1", path.read_text("utf-8-sig", "replace")).splitlines():
            is_in_python_block = path.suffix == ".py" and not line[:1].strip()
            if statement and n_open_brackets <= 0 and not is_in_python_block:
                yield statement
                statement = ""
            statement += "".join(line.split())
            code = re.sub(_STRING, "", line)
            n_open_brackets += sum(map(code.count, "([{")) - sum(map(code.count, ")]}"))
    if statement:
        yield statement
