"""The public names: their docstrings, their promise, and what a type checker sees of them."""

import ast
import doctest
import inspect
import json
import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

import pvrf_sim
from pvrf_sim.cli.app import app
from tests.fixtures.interface import interface
from tests.study.support import in_process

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
        if node.module.startswith("pvrf_sim.") and node.module != "pvrf_sim.basics.version"
        for alias in node.names
    }
    assert seen == {name: getattr(pvrf_sim, name) for name in pvrf_sim.__all__}


def test_every_released_call_and_flag_still_works():
    released = json.loads((Path(__file__).parent / "fixtures" / "interface.json").read_text())
    now = interface()
    for command, flags in released["commands"].items():
        assert set(flags) <= set(now["commands"][command]), command
    for name, before in released["exports"].items():
        after = now["exports"][name]
        positional = [each for each in before if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert after[: len(positional)] == positional, name
        assert all(each in after for each in before), name
        assert not any(required for *_, required in (e for e in after if e not in before)), name


@pytest.mark.parametrize("name", pvrf_sim.__all__)
def test_the_docstrings_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CliRunner().invoke(app, ["init", "configs"])
    example = doctest.DocTestParser().get_doctest(getattr(pvrf_sim, name).__doc__, {}, name, "", 0)
    with in_process():
        failed, tried = doctest.DocTestRunner().run(example)
    assert tried > failed == 0
