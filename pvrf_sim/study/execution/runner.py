"""Runs studies: finds what is missing, has workers compute it, and saves it as it arrives."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import pandas as pd

from pvrf_sim.basics.errors import InputError
from pvrf_sim.study.execution.backlog import Backlog, Request
from pvrf_sim.study.execution.dispatcher import Dispatcher
from pvrf_sim.study.execution.edits import checked_code, warn_of_edits_meanwhile
from pvrf_sim.study.execution.options import RunOptions
from pvrf_sim.study.execution.row_counts import Report, RowCounts
from pvrf_sim.study.scenario.cells import calibrated_cells
from pvrf_sim.study.scenario.loading import Scenario, load_scenario
from pvrf_sim.study.store.locks import Shard
from pvrf_sim.study.store.manifest import CodeRecord, describe_run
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
        Methods whose rows are computed again if they are from before an edit to your code, or
        before a correction of ours.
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
    """No folder changes until every scenario is calibrated and found to fit its folder."""
    _refuse_shared_names(scenarios)
    requests = {each.name: Request.whole(each, calibrated_cells(each)) for each in scenarios}
    with ExitStack() as stack:
        stores, code = {}, {}
        for name, request in requests.items():
            wanted = describe_run(request.scenario, request.cells)
            store = Store(
                options.out / name, wanted, options.shard, options.overwrite, options.redo
            )
            stores[name] = stack.enter_context(store)
        dispatcher = stack.enter_context(closing(Dispatcher(scenarios, options)))
        for name, request in requests.items():
            cells = stores[name].study.as_stored(request.cells)
            code[name] = checked_code(replace(request, cells=cells), stores[name], dispatcher)
        backlogs = [_begin(requests[name], store, code[name]) for name, store in stores.items()]
        counts = RowCounts(backlogs)
        for name, rows in dispatcher.compute(backlogs, counts, report):
            stores[name].append(rows)
    for scenario in scenarios:
        warn_of_edits_meanwhile(scenario, stores[scenario.name])
    return counts


def _begin(request: Request, store: Store, code: Mapping[str, CodeRecord]) -> Backlog:
    rows = store.begin(code)
    return Backlog(replace(request, cells=store.study.as_stored(request.cells)), store.shard, rows)


def _refuse_shared_names(scenarios: Sequence[Scenario]) -> None:
    seen: dict[str, Scenario] = {}
    for scenario in scenarios:
        # Some file systems ignore case.
        if (first := seen.setdefault(scenario.name.lower(), scenario)) is not scenario:
            raise InputError(
                f"{first.path} and {scenario.path} both have the name '{scenario.name}', "
                "so they would share a folder. Give each its own."
            )
