"""The pages of docs/reference that come from the source."""

import re
from collections.abc import Iterator
from pathlib import Path

import typer.main

from pvrf_sim.cli.app import app
from pvrf_sim.methods.registry import entries, is_built_in
from pvrf_sim.study.scenario.result_columns import COLUMNS, TRIAL_COLUMNS
from scripts.manual.config_keys import analysis_keys, study_keys
from scripts.manual.exports import exports
from scripts.manual.markdown import plain, table
from scripts.study_cases import ROOT

_NOTICE = "<!-- Written by `make docs` from the source. Edit that, not this page. -->"


def commands() -> Iterator[str]:
    yield "# Commands"
    yield (
        "Tables go to standard output; progress and warnings go to standard error. "
        "`pvrf-sim --version` shows the version, and every command has `--help`."
    )
    statuses = {
        "0": "Done.",
        "1": "Finished, but some fits failed.",
        "2": "Bad input, or results could not be saved.",
        "130": "Interrupted.",
    }
    yield table(["exit status", "meaning"], statuses.items())
    group = typer.main.get_command(app)
    for name, command in group.commands.items():
        context = command.make_context(name, [], resilient_parsing=True)
        yield f"## {name}"
        yield plain(command.help)
        records = filter(None, (each.get_help_record(context) for each in command.params))
        rows = [
            (f"`{re.sub(r' <(path|list.*)>$', '', key)}`", plain(text)) for key, text in records
        ]
        if rows:
            yield table(["argument or option", "meaning"], rows)


def result_columns() -> Iterator[str]:
    yield "# Result columns"
    yield (
        "A study has one row for each setting, replication, horizon and method. Each factor and "
        "each key of `vary` adds a column after `scenario`, and each of your `metrics` one at the "
        "end. A value that does not apply is null. [Summaries](summaries.md) have other columns."
    )
    rows = ((f"`{name}`", each.meaning) for name, each in (COLUMNS | TRIAL_COLUMNS).items())
    yield table(["column", "meaning"], rows)
    yield (
        "With competing events, estimates are tau minus the time lost to the event of interest, so "
        "`ate` is also the time lost in arm B minus that in arm A. Where a metric of yours has the "
        "name of `rejected` or of a later column, that column gets the prefix `trial_`."
    )


def method_names() -> Iterator[str]:
    yield "# Method names"
    yield (
        "These go under `methods` in a config, or after `--methods`. An estimator's `params` are "
        "those of [its class](python.md), and a test's are among the [keys](study-keys.md)."
    )
    built_in = ((name, each) for name, each in entries().items() if is_built_in(name))
    yield table(["name", "what it is"], ((f"`{n}`", each.description) for n, each in built_in))


PAGES = {
    "commands": commands,
    "study-keys": study_keys,
    "analysis-keys": analysis_keys,
    "method-names": method_names,
    "result-columns": result_columns,
    "python": exports,
}


def page_path(name: str) -> Path:
    return ROOT / "docs" / "reference" / f"{name}.md"


def page_text(name: str) -> str:
    title, *rest = filter(None, PAGES[name]())
    return "\n\n".join([title, _NOTICE, *rest]) + "\n"
