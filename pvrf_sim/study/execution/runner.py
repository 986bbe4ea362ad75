"""Runs studies: finds what is missing, has workers compute it, and saves it as it arrives."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import joblib
import pandas as pd

from pvrf_sim.errors import InputError
from pvrf_sim.methods.registry import find_entry
from pvrf_sim.study.execution.backlog import Backlog
from pvrf_sim.study.execution.cluster import ClusterPool
from pvrf_sim.study.execution.pool import LocalPool, Pool, execute
from pvrf_sim.study.replication.rows import FAILED
from pvrf_sim.study.scenario.cells import Cell, calibrated_cells
from pvrf_sim.study.scenario.loading import Scenario, load_scenario
from pvrf_sim.study.store.locks import Shard
from pvrf_sim.study.store.manifest import describe_run
from pvrf_sim.study.store.results import read_results
from pvrf_sim.study.store.writer import Store
from pvrf_sim.user_code import is_import_path

MAX_JOBS = 1024


@dataclass(frozen=True)
class RunOptions:
    out: Path
    jobs: int | None = None
    overwrite: bool = False
    scheduler: str | None = None
    shard: Shard = Shard()  # noqa: RUF009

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


@dataclass
class Tally:
    """Counts of rows, over all the studies of a run."""

    asked: int
    stored_before: int
    computed: int = 0
    failed: int = 0


def run_study(
    scenario: Scenario | str | Path,
    out: str | Path = "results",
    *,
    jobs: int | None = None,
    overwrite: bool = False,
    scheduler: str | None = None,
    shard: str | None = None,
) -> pd.DataFrame:
    """Compute what ``out/<name>`` lacks of a scenario, and return all of that study's rows.

    The keywords are the options of ``pvrf-sim run``. A failed fit raises nothing: see the
    ``status`` column.
    """
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario)
    part = Shard() if shard is None else Shard.parse(shard)
    run_studies([scenario], RunOptions(Path(out), jobs, overwrite, scheduler, part))
    return read_results(Path(out) / scenario.name)


def run_studies(
    scenarios: Sequence[Scenario],
    options: RunOptions,
    report: Callable[[Tally], None] = lambda tally: None,
) -> Tally:
    """No folder changes until every scenario is calibrated and found to fit its folder."""
    _refuse_shared_names(scenarios)
    cells = {scenario.name: calibrated_cells(scenario) for scenario in scenarios}
    with ExitStack() as stack:
        stores = {}
        for scenario in scenarios:
            wanted = describe_run(scenario, cells[scenario.name])
            store = Store(options.out / scenario.name, wanted, options.shard, options.overwrite)
            stores[scenario.name] = stack.enter_context(store)
        pool = stack.enter_context(closing(_open_pool(scenarios, options)))
        backlogs = [_begin(each, cells[each.name], stores[each.name]) for each in scenarios]
        asked = sum(backlog.n_asked for backlog in backlogs)
        tally = Tally(asked, asked - sum(backlog.n_missing for backlog in backlogs))
        if options.scheduler is None:
            _compile_if_needed(backlogs)
        report(tally)
        for rows in execute(chain.from_iterable(backlog.tasks() for backlog in backlogs), pool):
            stores[rows[0]["scenario"]].append(rows)
            tally.computed += len(rows)
            tally.failed += sum(row["status"] == FAILED for row in rows)
            report(tally)
    return tally


def _begin(scenario: Scenario, cells: Sequence[Cell], store: Store) -> Backlog:
    manifest, rows = store.begin()
    return Backlog(scenario, manifest.as_stored(cells), store.shard, rows)


def _refuse_shared_names(scenarios: Sequence[Scenario]) -> None:
    seen: dict[str, Scenario] = {}
    for scenario in scenarios:
        # Some file systems ignore case.
        if (first := seen.setdefault(scenario.name.lower(), scenario)) is not scenario:
            raise InputError(
                f"{first.path} and {scenario.path} both have the name '{scenario.name}', "
                "so they would share a folder. Give each its own."
            )


def _open_pool(scenarios: Sequence[Scenario], options: RunOptions) -> Pool:
    if options.scheduler is None:
        return LocalPool(options.jobs or joblib.cpu_count())
    return ClusterPool(options.scheduler, _own_modules(scenarios))


def _own_modules(scenarios: Sequence[Scenario]) -> list[Path]:
    modules: dict[str, Path] = {}
    for scenario in scenarios:
        for method in scenario.config.methods:
            for text in filter(is_import_path, [method.method, method.params.get("regressor")]):
                path = scenario.folder / f"{str(text).partition(':')[0]}.py"
                if path.is_file() and modules.setdefault(path.name, path) != path:
                    raise InputError(
                        f"{modules[path.name]} and {path} cannot both be sent to the cluster. "
                        "Rename one, or run their configs one after the other."
                    )
    return list(modules.values())


def _compile_if_needed(backlogs: Sequence[Backlog]) -> None:
    """Once, here, so that the workers find the compiled forests in the cache."""
    if any(find_entry(name).grows_forests for backlog in backlogs for name in backlog.methods()):
        from pvrf_sim.forest.warm_up import compile_kernels

        compile_kernels()
