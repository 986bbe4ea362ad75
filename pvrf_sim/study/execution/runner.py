"""Runs studies: finds what is missing, has workers compute it, and saves it as it arrives."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import pandas as pd

from pvrf_sim.basics.errors import InputError
from pvrf_sim.study.execution.backlog import Backlog, Request
from pvrf_sim.study.execution.dispatcher import Dispatcher
from pvrf_sim.study.execution.edits import EditCheck
from pvrf_sim.study.execution.row_counts import Report, RowCounts
from pvrf_sim.study.execution.run_options import RunOptions
from pvrf_sim.study.scenario.cells import calibrated_cells
from pvrf_sim.study.scenario.loading import Scenario, load_scenario
from pvrf_sim.study.store.locks import Shard
from pvrf_sim.study.store.manifest import describe_run
from pvrf_sim.study.store.results import read_results
from pvrf_sim.study.store.writer import Store


def run_study(
    scenario: Scenario | str | Path,
    out: str | Path = "results",
    *,
    jobs: int | None = None,
    overwrite: bool = False,
    scheduler: str | None = None,
    shard: str | None = None,
    redo: Sequence[str] = (),
    timeout: float | None = None,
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
        Methods whose stored rows are deleted and computed again, as after an edit to your code or
        a correction of ours.
    timeout : float, optional
        The seconds after which a fit is ended, and gives a failed row.

    Returns
    -------
    pandas.DataFrame
        All the study's rows: one for each setting, replication, horizon and method. A fit that
        fails raises nothing: see the ``status`` and ``message`` columns.

    Examples
    --------
    >>> import pvrf_sim as pv
    >>> scenario = pv.load_scenario("configs/proportional.yaml", {"replications": 50})
    >>> rows = pv.run_study(scenario, out="results", jobs=1)
    >>> power = rows.groupby("method")["rejected"].mean()
    """
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario)
    part = Shard() if shard is None else Shard.parse(shard)
    names = (redo,) if isinstance(redo, str) else tuple(redo)
    run_studies([scenario], RunOptions(Path(out), jobs, overwrite, scheduler, part, names, timeout))
    return read_results(Path(out) / scenario.name)


def run_studies(
    scenarios: Sequence[Scenario], options: RunOptions, report: Report = lambda counts: None
) -> RowCounts:
    """Computes the studies' missing rows. Nothing is written until all have passed their checks."""
    _refuse_shared_names(scenarios)
    requests = {each.name: Request.whole(each, calibrated_cells(each)) for each in scenarios}
    with ExitStack() as stack:
        stores = {}
        for name, request in requests.items():
            wanted = describe_run(request.scenario, request.cells)
            store = Store(
                options.out / name, wanted, options.shard, options.overwrite, options.redo
            )
            stores[name] = stack.enter_context(store)
        dispatcher = stack.enter_context(closing(Dispatcher(scenarios, options)))
        checks = {each.name: EditCheck(each) for each in scenarios}
        code = {
            name: checks[name].before(_as_stored(requests[name], store), store, dispatcher)
            for name, store in stores.items()
        }
        backlogs = []
        for name, store in stores.items():
            rows = store.begin(code[name])
            requests[name] = _as_stored(requests[name], store)
            backlogs.append(Backlog(requests[name], store.shard, rows))
        counts = RowCounts(backlogs)
        for name, rows in dispatcher.compute(backlogs, counts, report):
            stores[name].append(rows)
        for name, store in stores.items():
            store.finish()
            if counts.computed:
                checks[name].after(requests[name], store, dispatcher)
    return counts


def _as_stored(request: Request, store: Store) -> Request:
    return replace(request, cells=store.study.as_stored(request.cells))


def _refuse_shared_names(scenarios: Sequence[Scenario]) -> None:
    seen: dict[str, Scenario] = {}
    for scenario in scenarios:
        # Names are compared in lower case, since some file systems ignore case.
        if (first := seen.setdefault(scenario.name.lower(), scenario)) is not scenario:
            raise InputError(
                f"{first.path} and {scenario.path} both have the name '{scenario.name}', "
                "so they would share a folder. Give each its own."
            )
