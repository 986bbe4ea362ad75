"""Runs what the manual shows: each page's blocks in order, in a folder made by ``init``."""

import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

import pvrf_sim
from pvrf_sim.cli.app import app
from tests.study.support import in_process

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def text_of(name):
    return PAGES[name].read_text(encoding="utf-8")


def run_command(line):
    prompt, program, *arguments = shlex.split(line, comments=True)
    assert (prompt, program) == ("$", "pvrf-sim")
    if arguments[0] == "run" and "--reps" not in arguments:
        arguments += ["--reps", "1"]
    with in_process():  # real workers are slow to start, and have tests of their own
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output


@pytest.mark.parametrize("name", [n for n in PAGES if re.search("```(console|python)", text_of(n))])
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_command("$ pvrf-sim init configs")
    variables = {}
    for language, code in BLOCK.findall(text_of(name)):
        if named := re.match(r"# file: (\S+)", code):
            Path(named[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, variables)
        elif language == "console":
            for line in code.splitlines():
                run_command(line)


@pytest.mark.parametrize("name", PAGES)
def test_links_and_make_targets_exist(name):
    for link in re.findall(r"\]\((?!http)([^)#]+)", text_of(name)):
        assert (PAGES[name].parent / link).exists(), link
    makefile = (ROOT / "Makefile").read_text()
    targets = " ".join(re.findall(r"^(?:\.PHONY:|FIGURES :=)(.*)", makefile, re.MULTILINE)).split()
    assert set(re.findall(r"(?:^|`)make ([\w-]+)", text_of(name), re.MULTILINE)) <= set(targets)


def test_every_export_exists_and_is_in_the_manual():
    for name in pvrf_sim.__all__:
        assert getattr(pvrf_sim, name).__doc__
        assert re.search(rf"\b{name}\b", text_of("python.md")), name
