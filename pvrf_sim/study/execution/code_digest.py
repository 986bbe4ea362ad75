"""Digests of the user's code behind a method's rows: its own, the metrics' and the generator's."""

import ast
import hashlib
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from pvrf_sim.study.execution.user_files import UserFiles, code_in, named_code
from pvrf_sim.study.scenario.loading import Scenario
from pvrf_sim.study.scenario.schema import MethodSpec
from pvrf_sim.study.store.manifest import CodeDigest

_R_TOKEN = re.compile(r"""(["'`])(?:\\.|(?!\1)[^\\])*\1|#[^\n]*|[\w.]+|\n|\S""", re.DOTALL)
# A name with a dot may be an S3 method, which is called without being named.
_R_DEFINITION = re.compile(r"(\w+) (?:< -|=) function\b")


class _Statement(NamedTuple):
    defines: set[str]
    """Empty for one that may have any effect."""
    text: str


def code_digests(scenario: Scenario, methods: Mapping[str, MethodSpec]) -> dict[str, CodeDigest]:
    """For each of ``methods`` whose rows depend on any code but ours."""
    folder, digests = scenario.folder, cache(_digests)
    generators = [variant.config.generator for variant in scenario.variants]
    shared = named_code(
        [scenario.config.model_dump()["metrics"], *(g.model_dump() for g in generators if g)]
    )
    found = {}
    for name, method in methods.items():
        if (own := named_code([method.method, method.params])) or shared:
            own_files, own_logic = digests(frozenset(own), folder)
            shared_files, shared_logic = digests(frozenset(shared), folder)
            files = _digest([own_files, shared_files])
            found[name] = CodeDigest(files=files, own=own_logic, shared=shared_logic)
    return found


def _digests(names: frozenset[str], folder: Path) -> tuple[str, str]:
    """Of every byte that may matter, and of only the statements that ``names`` are seen to use.

    Neither depends on where the files lie.
    """
    if not names:
        return "", ""
    found = UserFiles(names, folder, installed=True)
    installed = [path for place in found.libraries for path in (place, *place.rglob("*.py"))]
    libraries = _digest(map(_contents, installed))
    files = _digest(map(_contents, found.sources | code_in(folder)))
    # A generator's truth is found by its name.
    used = _used(found.sources, _words(" ".join(names)) | {"true_rmst"})
    return _digest([libraries, files]), _digest([libraries, *used])


def _used(paths: Iterable[Path], wanted: set[str]) -> Iterator[str]:
    """For each file, its statements but the definitions that nothing in use refers to."""
    by_file = [_statements(path) for path in paths]
    left = {statement.text: statement.defines for each in by_file for statement in each}
    while reached := [text for text, defines in left.items() if not defines or defines & wanted]:
        for text in reached:
            wanted |= _words(text)
            del left[text]
    for statements in by_file:
        if texts := [statement.text for statement in statements if statement.text not in left]:
            yield "\n".join(texts)


def _statements(path: Path) -> list[_Statement]:
    """Those at the top level, without comments, docstrings or layout."""
    if path.suffix != ".py":
        return list(_r_statements(_contents(path).decode(errors="replace")))
    with suppress(SyntaxError, ValueError):
        tree = _WithoutDocstrings().visit(ast.parse(_contents(path)))
        return [_Statement(_defined_by(node), ast.unparse(node)) for node in tree.body]
    return []


class _WithoutDocstrings(ast.NodeTransformer):
    def visit_Expr(self, node: ast.Expr) -> ast.Expr | None:
        return None if isinstance(node.value, ast.Constant) else node


def _defined_by(node: ast.stmt) -> set[str]:
    if isinstance(node, ast.FunctionDef | ast.ClassDef) and not node.decorator_list:
        return {node.name}
    if isinstance(node, ast.Import | ast.ImportFrom) and node.names[0].name != "*":
        return {alias.asname or alias.name.partition(".")[0] for alias in node.names}
    return set()


def _r_statements(source: str) -> Iterator[_Statement]:
    tokens: list[str] = []
    depth = 0
    for match in _R_TOKEN.finditer(source + "\n"):
        token = match[0]
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token != "\n" and not token.startswith("#"):
            tokens.append(token)
        elif tokens and depth <= 0:
            text, tokens = " ".join(tokens), []
            named = _R_DEFINITION.match(text)
            yield _Statement({named[1]} if named else set(), text)
    if tokens:
        yield _Statement(set(), " ".join(tokens))


def _words(text: str) -> set[str]:
    return set(re.findall(r"\w+", text))


def _contents(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:
        return b""


def _digest(parts: Iterable[str | bytes]) -> str:
    """Of the parts in any order."""
    encoded = (part.encode(errors="replace") if isinstance(part, str) else part for part in parts)
    each = sorted(hashlib.sha256(part).digest() for part in encoded)
    return hashlib.sha256(b"".join(each)).hexdigest()[:16]
