"""The pages of docs/reference that come from the source."""

import re
from collections.abc import Iterator
from pathlib import Path

import typer.main

from pvrf_sim.cli.app import app
from pvrf_sim.methods.registry import entries, is_built_in
from pvrf_sim.study.performance.measures import COUNTS, DESCRIPTIONS, MEASURES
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
        "130": "Interrupted, by Ctrl-C or SIGTERM.",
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
        "end. A value that does not apply is null. A summary has [other columns](measures.md)."
    )
    rows = ((f"`{name}`", each.meaning) for name, each in (COLUMNS | TRIAL_COLUMNS).items())
    yield table(["column", "meaning"], rows)
    yield (
        "With competing events, estimates are tau minus the time lost to the event of interest, so "
        "`ate` is also the time lost in arm B minus that in arm A. Where a metric of yours has the "
        "name of `rejected` or of a later column, that column gets the prefix `trial_`."
    )


def measures() -> Iterator[str]:
    yield "# Performance measures"
    yield (
        "A summary has one row for each design, horizon and method. Each measure `m` has its Monte "
        "Carlo standard error (MCSE) in the column `m_mcse`, by the formulas of Morris, White and "
        "Crowther (2019). A mean's MCSE is sd / √n, a share's √(p(1 − p) / n), and a standard "
        "deviation's sd / √(2(n − 1)). Those of the model SE and its error come from the delta "
        "method. A measure that needs an unknown truth is null."
    )
    rows = [(f"`{name}`", each.label, each.meaning) for name, each in MEASURES.items()]
    stops = "`efficacy_at_<k>`, `futility_at_<k>`, `not_rejected_at_end`"
    rows.append((stops, "", "With interim looks, the chance of stopping at each, by reason."))
    rows.append(("each of your `metrics`", "", "Its mean."))
    yield table(["column", "label", "measure"], rows)
    yield (
        "The best method has the lowest mean error, leaving `reference` aside. It is chosen on the "
        "same replications, so a difference of about two MCSE or less establishes no ranking."
    )
    yield "These columns have no MCSE:"
    others = ((f"`{name}`", each.meaning) for name, each in (COUNTS | DESCRIPTIONS).items())
    yield table(["column", "meaning"], others)
    yield (
        "If a metric of yours has the name of one of these columns, one of the two gets a prefix: "
        "`metric_` for the metric, or `trial_` for a column that is newer than metrics are."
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
    "measures": measures,
    "python": exports,
}


def page_path(name: str) -> Path:
    return ROOT / "docs" / "reference" / f"{name}.md"


def page_text(name: str) -> str:
    title, *rest = filter(None, PAGES[name]())
    return "\n\n".join([title, _NOTICE, *rest]) + "\n"
