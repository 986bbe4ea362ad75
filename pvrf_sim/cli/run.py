"""``pvrf-sim run``"""

from pathlib import Path
from typing import Annotated

import typer

from pvrf_sim.cli.shared.options import Assignments, Configs, Methods, Reps, load_scenarios
from pvrf_sim.cli.shared.tables import as_plain
from pvrf_sim.cli.shared.terminal import FAILED_FITS, INTERRUPTED, notify


def run(
    configs: Configs,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Each study is stored in DIR/<name>.")
    ] = Path("results"),
    reps: Reps = None,
    methods: Methods = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Worker processes.  [default: one a core]")
    ] = None,
    assignments: Assignments = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Delete the stored rows, and start again.")
    ] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    shard: Annotated[
        str | None, typer.Option(metavar="I/N", help="Do part I of N, on a shared folder.")
    ] = None,
) -> None:
    """Run simulation studies, or what is missing of them."""
    scenarios = load_scenarios(configs, assignments, reps, methods)

    from pvrf_sim.cli.shared.progress import RunProgress
    from pvrf_sim.study.execution.runner import RunOptions, run_studies
    from pvrf_sim.study.store.locks import Shard

    part = Shard() if shard is None else Shard.parse(shard)
    options = RunOptions(out, jobs, overwrite, scheduler, part)
    try:
        with RunProgress() as progress:
            tally = run_studies(scenarios, options, progress)
    except KeyboardInterrupt:
        again = "the command without --overwrite" if overwrite else "the same command"
        notify(f"Interrupted. Finished fits are saved; run {again} to go on.")
        raise typer.Exit(INTERRUPTED) from None
    _close([out / scenario.name for scenario in scenarios])
    if tally.failed:
        notify(f"Failed fits: {tally.failed:,}. Running again retries them.")
        raise typer.Exit(FAILED_FITS)


def _close(folders: list[Path]) -> None:
    from pvrf_sim.cli.shared.study_notes import notify_caveats
    from pvrf_sim.cli.shared.summary_tables import closing_tables
    from pvrf_sim.study.store.results import open_study
    from pvrf_sim.study.summaries.measures import summarize

    for folder in folders:
        study = open_study(folder)
        if len(study.rows):
            for table in closing_tables(summarize([study])):
                typer.echo(as_plain(table) + "\n")
        notify_caveats([study])
        notify(f"Stored in {folder}")
