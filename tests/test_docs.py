"""Runs what the manual shows: each page's blocks in order, in a folder made by ``init``."""

import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from pvrf_sim.cli.app import app
from pvrf_sim.config.fields import Section
from pvrf_sim.figures import style
from scripts.manual import config_keys, reference
from scripts.manual.markdown import BLOCK, NAMED_FILE
from tests.study.support import in_process

ROOT = Path(__file__).parents[1]
PAGES = {
    str(path.relative_to(ROOT)): path
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
}
# The last value of an option counts, so these keep every example quick.
QUICKLY = {"run": ["--reps", "1"], "power": ["--reps", "100"], "analyze": ["--methods", "gee"]}


def text_of(name):
    return PAGES[name].read_text(encoding="utf-8")


def run_command(line):
    prompt, program, *arguments = shlex.split(line, comments=True)
    assert (prompt, program) == ("$", "pvrf-sim")
    if not {"--shard", "--replay"} & set(arguments):
        arguments += QUICKLY.get(arguments[0], [])
    with in_process():  # real workers are slow to start, and have tests of their own
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output


@pytest.mark.parametrize("name", [n for n in PAGES if re.search("```(console|python)", text_of(n))])
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Files for print are slow to write, and have tests of their own.
    monkeypatch.setattr("pvrf_sim.report.trial_page._FORMATS", ("png",))
    monkeypatch.setitem(style._JOURNAL, "savefig.dpi", 50)
    if "$ pvrf-sim init" not in text_of(name):
        run_command("$ pvrf-sim init configs")
    variables = {}
    for language, code in BLOCK.findall(text_of(name)):
        if named := NAMED_FILE.match(code):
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


@pytest.mark.parametrize("name", reference.PAGES)
def test_the_reference_has_every_key_flag_and_export_of_the_source(name):
    written = reference.page_path(name).read_text(encoding="utf-8")
    assert written == reference.page_text(name), "`make docs` writes it anew"


def test_the_reference_has_every_section_of_a_config():
    def with_descendants(kind):
        return {kind}.union(*map(with_descendants, kind.__subclasses__()))

    listed = [*config_keys.STUDY_SECTIONS.values(), *config_keys.ANALYSIS_SECTIONS.values()]
    covered = {parent for kind in listed for parent in kind.__mro__}
    ours = {kind for kind in with_descendants(Section) if kind.__module__.startswith("pvrf_sim.")}
    # These tests have only keys that are listed under interval_params, or under another test.
    listed_elsewhere = {"AdjustedLinear", "HazardRatio", "PermutationTest"}
    assert {kind.__name__ for kind in ours - covered} <= listed_elsewhere


def test_every_page_is_in_the_index():
    linked = set(re.findall(r"\]\((\S+\.md)\)", text_of("docs/index.md")))
    assert {f"docs/{page}" for page in linked} == set(PAGES) - {"README.md", "docs/index.md"}
