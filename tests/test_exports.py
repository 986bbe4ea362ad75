"""The public names: their docstrings, and what a type checker sees of them."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import pvrf_sim

CALLABLES = [name for name in pvrf_sim.__all__ if name != "InputError"]


def section(docstring, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", docstring, re.M | re.S)
    return found[1] if found else ""


@pytest.mark.parametrize("name", CALLABLES)
def test_the_docstring_has_the_signatures_parameters_and_the_result(name):
    export = getattr(pvrf_sim, name)
    docstring = inspect.cleandoc(export.__doc__)
    heads = re.findall(r"^(\S[^:\n]*?)(?: :.*)?$", section(docstring, "Parameters"), re.M)
    listed = [part.strip(" *\\") for head in heads for part in head.split(",")]
    assert listed == list(inspect.signature(export).parameters)
    assert section(docstring, "Attributes" if inspect.isclass(export) else "Returns").strip()


def test_type_checkers_see_every_export():
    source = Path(pvrf_sim.__file__)
    assert source.with_name("py.typed").exists()
    imports = [n for n in ast.walk(ast.parse(source.read_text())) if isinstance(n, ast.ImportFrom)]
    seen = {
        alias.name: getattr(__import__(node.module, fromlist=[alias.name]), alias.name)
        for node in imports
        if node.module.startswith("pvrf_sim.")
        for alias in node.names
    }
    assert seen == {name: getattr(pvrf_sim, name) for name in pvrf_sim.__all__}
