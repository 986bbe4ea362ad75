"""The reference of the Python interface, from the exports' signatures and docstrings."""

import inspect
import re
import textwrap
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from numpydoc.docscrape import NumpyDocString, Parameter

import pvrf_sim
from scripts.manual.markdown import plain, table

_INTRODUCTION = (
    "These are all the names that `pvrf_sim` exports, and later releases keep them working. Its "
    "submodules are internal. Each class but `InputError` is a scikit-learn estimator, with "
    "`fit(X, y, sample_weight=None)`, `predict(X)` and `score(X, y)`. "
    "[Use it from Python](../how-to/python.md) shows them at work. Examples that name a config "
    "need `pvrf-sim init configs` first."
)
_LISTS = {"Parameters": "parameter", "Attributes": "after `fit`", "Returns": "returns"}


def exports() -> Iterator[str]:
    yield "# Python"
    yield _INTRODUCTION
    for name in pvrf_sim.__all__:
        export = getattr(pvrf_sim, name)
        parts = NumpyDocString(inspect.cleandoc(export.__doc__))
        yield f"## {name}"
        if export is not pvrf_sim.InputError:
            yield f"```text\n{_signature(name, export)}\n```"
        yield from _paragraphs([*parts["Summary"], "", *parts["Extended Summary"]])
        for section, heading in (_LISTS | {"Raises": "raises"}).items():
            if parts[section]:
                yield table([heading, "meaning"], map(_row, parts[section]))
        yield from _paragraphs(parts["Notes"])
        yield "\n".join(["```pycon", *parts["Examples"], "```"])


def _signature(name: str, export: Any) -> str:
    signature = inspect.signature(export)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    text = f"{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}"
    return textwrap.fill(re.sub("<function .*?0x\\w+>", "...", text), 80, subsequent_indent="    ")


def _paragraphs(lines: Sequence[str]) -> Iterator[str]:
    return (plain(" ".join(group)) for has_text, group in groupby(lines, bool) if has_text)


def _row(entry: Parameter) -> tuple[str, str]:
    kind, meaning = plain(entry.type), plain(" ".join(entry.desc))
    if not entry.name:
        return kind, meaning
    return f"`{entry.name}`".replace("\\", ""), f"*{kind}.* {meaning}" if kind else meaning
