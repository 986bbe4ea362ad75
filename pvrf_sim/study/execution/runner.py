"""Runs studies: finds what is missing, has workers compute it, and saves it as it arrives."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pvrf_sim.basics.errors import InputError
from pvrf_sim.study.execution.backlog import Backlog, Request
from pvrf_sim.study.execution.dispatcher import Dispatcher
from pvrf_sim.study.execution.row_counts import Report, RowCounts
from pvrf_sim.study.scenario.cells import Cell, calibrated_cells
from pvrf_sim.study.scenario.loading import Scenario, load_scenario
from pvrf_sim.study.store.locks import Shard
from pvrf_sim.study.store.manifest import describe_run
from pvrf_sim.study.store.results import read_results
from pvrf_sim.study.store.writer import Store

MAX_JOBS = 1024


@dataclass(frozen=True)
class RunOptions:
    out: Path
    jobs: int | None = None
    overwrite: bool = False
    scheduler: str | None = None
    shard: Shard = Shard()  # noqa: RUF009
    redo: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.jobs is not None and not 1 <= self.jobs <= MAX_JOBS:
            raise InputError(f"--jobs must be from 1 to {MAX_JOBS}, not {self.jobs}.")
        if self.jobs is not None and self.scheduler is not None:
            raise InputError("--jobs has no meaning with --scheduler: the cluster has the workers.")
        if self.overwrite and self.shard.total > 1:
            raise InputError(
                "--overwrite cannot be used with --shard, since each shard would delete the "
                "others' rows. Delete the study's folder before the shards start."
            )


def run_study(
    scenario: Scenario | str | Path,
    out: str | Path = "results",
    *,
    jobs: int | None = None,
    overwrite: bool = False,
    scheduler: str | None = None,
    shard: str | None = None,
    redo: Sequence[str] = (),
) -> pd.DataFrame:
    """Each method's errors, average contrast and p-value in every replication of a study.

    Only what ``out/<name>`` lacks is computed, and it is saved there as it arrives.

    Parameters
    ----------
    scenario : Scenario, str or Path
        What ``load_scenario`` gives, or the path of a config.
    out : str or Path, default "results"
        The study is stored in the folder of its name inside this one.
    jobs : int, optional
        Worker processes; by default one a core. No result depends on it.
    overwrite : bool, default False
        Delete the stored rows first.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then do the work.
    shard : str, optional
        "I/N" does part I of N, for runs that share a folder.
    redo : sequence of str, optional
        Methods whose rows from before a correction are computed again.

    Returns
    -------
    pandas.DataFrame
        All the study's rows: one for each setting, replication, horizon and method. A fit that
        fails raises nothing: see the ``status`` and ``message`` columns.
    """
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario)
    part = Shard() if shard is None else Shard.parse(shard)
    names = (redo,) if isinstance(redo, str) else tuple(redo)
    run_studies([scenario], RunOptions(Path(out), jobs, overwrite, scheduler, part, names))
    return read_results(Path(out) / scenario.name)


def run_studies(
    scenarios: Sequence[Scenario], options: RunOptions, report: Report = lambda counts: None
) -> RowCounts:
    """No folder changes until every scenario is calibrated and found to fit its folder."""
    _refuse_shared_names(scenarios)
    cells = {scenario.name: calibrated_cells(scenario) for scenario in scenarios}
    with ExitStack() as stack:
        stores = {}
        for scenario in scenarios:
            folder, wanted = (
                options.out / scenario.name,
                describe_run(scenario, cells[scenario.name]),
            )
            store = Store(folder, wanted, options.shard, options.overwrite, options.redo)
            stores[scenario.name] = stack.enter_context(store)
        dispatcher = stack.enter_context(
            closing(Dispatcher(scenarios, options.jobs, options.scheduler))
        )
        backlogs = [_begin(each, cells[each.name], stores[each.name]) for each in scenarios]
        counts = RowCounts(backlogs)
        for name, rows in dispatcher.compute(backlogs, counts, report):
            stores[name].append(rows)
    return counts


def _begin(scenario: Scenario, cells: Sequence[Cell], store: Store) -> Backlog:
    manifest, rows = store.begin()
    return Backlog(Request.whole(scenario, manifest.as_stored(cells)), store.shard, rows)


def _refuse_shared_names(scenarios: Sequence[Scenario]) -> None:
    seen: dict[str, Scenario] = {}
    for scenario in scenarios:
        # Some file systems ignore case.
        if (first := seen.setdefault(scenario.name.lower(), scenario)) is not scenario:
            raise InputError(
                f"{first.path} and {scenario.path} both have the name '{scenario.name}', "
                "so they would share a folder. Give each its own."
            )
