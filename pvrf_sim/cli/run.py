"""``pvrf-sim run``"""

import traceback
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pvrf_sim.basics.errors import InputError
from pvrf_sim.basics.text_table import TextTable, as_plain
from pvrf_sim.cli.shared.options import (
    Assignments,
    Configs,
    Jobs,
    Methods,
    Redo,
    Reps,
    Scheduler,
    Timeout,
    load_scenarios,
    methods_to_redo,
)
from pvrf_sim.cli.shared.terminal import FAILED_FITS, notify

if TYPE_CHECKING:
    from pvrf_sim.study.scenario.loading import Scenario

_NOT_REPLAYED = ["scenario", "censoring", "replication", "seconds"]


def run(
    configs: Configs,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Each study is stored in DIR/<name>.")
    ] = Path("results"),
    reps: Reps = None,
    methods: Methods = None,
    jobs: Jobs = None,
    assignments: Assignments = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Delete the stored rows, and start again.")
    ] = False,
    scheduler: Scheduler = None,
    shard: Annotated[
        str | None, typer.Option(metavar="I/N", help="Do part I of N, on a shared folder.")
    ] = None,
    redo: Redo = None,
    timeout: Timeout = None,
    replay: Annotated[
        int | None,
        typer.Option(
            metavar="REP", help="Run one replication here, with tracebacks; store nothing."
        ),
    ] = None,
) -> None:
    """Run simulation studies, or what is missing of them."""
    scenarios = load_scenarios(configs, assignments, reps, methods)
    if replay is not None:
        if overwrite or any(given is not None for given in (scheduler, shard, redo, timeout)):
            raise InputError(
                "--replay runs in this process and stores nothing, so it takes no --overwrite, "
                "--scheduler, --shard, --redo or --timeout."
            )
        _replay(scenarios, replay)
        return

    from pvrf_sim.cli.shared.progress import RunProgress
    from pvrf_sim.study.execution.run_options import RunOptions
    from pvrf_sim.study.execution.runner import run_studies
    from pvrf_sim.study.store.locks import Shard

    part = Shard() if shard is None else Shard.parse(shard)
    names = methods_to_redo(redo, scenarios)
    options = RunOptions(out, jobs, overwrite, scheduler, part, names, timeout)
    paths = {scenario.name: str(scenario.path) for scenario in scenarios}
    edits = [word for assignment in assignments or [] for word in ("--set", assignment)]
    with RunProgress(options, lambda name: ["pvrf-sim", "run", paths[name], *edits]) as progress:
        counts = run_studies(scenarios, options, progress)
    _close([out / scenario.name for scenario in scenarios])
    if counts.failed:
        notify(
            f"Failed fits: {counts.failed:,}. Running again retries them; --replay REP shows why."
        )
        raise typer.Exit(FAILED_FITS)


def _replay(scenarios: list["Scenario"], replication: int) -> None:
    from pvrf_sim.study.execution.replay import replayed_rows
    from pvrf_sim.study.replication.rows import FAILED

    def show(error: BaseException) -> None:
        notify("".join(traceback.format_exception(error)))

    n_failed = 0
    for scenario in scenarios:
        rows = replayed_rows(scenario, replication, show).drop_columns(_NOT_REPLAYED)
        names = [name for name in rows.column_names if rows[name].null_count < len(rows)]
        names.sort(key=["status", "message"].__contains__)
        records = rows.select(names).to_pylist()
        texts = [[_shown(value) for value in record.values()] for record in records]
        title = f"{scenario.name}, replication {replication}"
        typer.echo(as_plain(TextTable(title, names, texts, names.index("method") + 1)) + "\n")
        n_failed += sum(record["status"] == FAILED for record in records)
    if n_failed:
        raise typer.Exit(FAILED_FITS)


def _shown(value: Any) -> str:
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def _close(folders: list[Path]) -> None:
    from pvrf_sim.cli.shared.study_notes import notify_caveats
    from pvrf_sim.study.store.results import open_study
    from pvrf_sim.study.summaries.building import summary_of
    from pvrf_sim.study.summaries.closing_tables import closing_tables

    studies = [open_study(folder) for folder in folders]
    for table in closing_tables(summary_of(studies)):
        typer.echo(as_plain(table) + "\n")
    notify_caveats(studies)
    for folder in folders:
        notify(f"Stored in {folder}")
