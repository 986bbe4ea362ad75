"""Computes a task's rows, a block of replications at a time. It touches no file or worker."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from pvrf_sim.basics.errors import reason_for
from pvrf_sim.effects.intervals import with_interval
from pvrf_sim.study.replication.block import Analysis, Block
from pvrf_sim.study.replication.comparing import Comparer, Observer
from pvrf_sim.study.replication.decision import Decisions, Verdict
from pvrf_sim.study.replication.findings import Findings
from pvrf_sim.study.replication.rows import (
    FAILED,
    OK,
    SHORT,
    WARNING,
    Columns,
    as_table,
    column_name,
    labelled_table,
)
from pvrf_sim.study.replication.task import Task
from pvrf_sim.study.scenario.schema import MethodSpec

ErrorHandler = Callable[[BaseException], None]

NO_SPREAD = "The standard error is 0, so the test does not reject."

_MOST_SECONDS = 2.0
_STATUSES = np.array([OK, WARNING, SHORT, FAILED], dtype=object)


def run_task(
    task: Task,
    on_error: ErrorHandler = lambda error: None,
    on_fit: Callable[[Any, Any, Any], None] = lambda replication, method, tau: None,
) -> pa.Table:
    """The rows of the task's first replications, whatever its methods do.

    That is all of them, unless they take so long that a kill would lose much: the caller then
    asks for the rest again. ``Observer`` describes the two functions.
    """
    task, observer = (
        replace(task, cell=task.cell.in_folder(task.folder)),
        Observer(on_error, on_fit),
    )
    series: dict[tuple[int, int], list[Columns]] = defaultdict(list)
    failed = []

    def add(replications: tuple[int, ...]) -> None:
        try:
            for place, columns in list(_block_columns(task, replications, observer)):
                series[place].append(columns)
        except (Exception, SystemExit) as error:
            if len(replications) > 1:
                for replication in replications:
                    add((replication,))
                return
            on_error(error)
            failed.extend(
                replace(task, replications=replications).unmeasured(FAILED, reason_for(error))
            )

    deadline, size = time.monotonic() + _MOST_SECONDS, task.block_size
    for start in range(0, len(task.replications), size):
        add(task.replications[start : start + size])
        if time.monotonic() > deadline:
            break
    tables = [
        labelled_table(task.labels(task.methods[i], task.horizons[j]), blocks)
        for (i, j), blocks in series.items()
    ]
    return pa.concat_tables([*tables, as_table(failed)], promote_options="default")


def _block_columns(
    task: Task, replications: tuple[int, ...], observer: Observer
) -> Iterator[tuple[tuple[int, int], Columns]]:
    """By the positions of the method and the horizon."""
    start = time.perf_counter()
    block = Block(task.cell, replications)
    drawing = (time.perf_counter() - start) / len(task.methods) / len(task.horizons)
    for i, method in enumerate(task.methods):
        comparer, columns = Comparer(task, block, method, observer), None
        for j, horizon in enumerate(task.horizons):
            start = time.perf_counter() - comparer.setup_seconds
            if columns is None or method.is_contrast:
                columns = _columns(task, block, method, comparer, horizon.tau)
            seconds = time.perf_counter() - comparer.setup_seconds - start
            if comparer.is_batched:  # drawing is then most of the work
                seconds += drawing
            each = np.full(len(replications), round(seconds / len(replications), 7))
            yield (i, j), columns | {"replication": np.array(replications), "seconds": each}


def _columns(
    task: Task, block: Block, method: MethodSpec, comparer: Comparer, tau: float
) -> Columns:
    """Each trial goes from look to look, and its row describes the one at which it stops."""
    n_trials, final = len(block.replications), len(task.cell.setting.looks)
    decisions = Decisions(task.measures.test, task.cell.population, method.is_contrast, n_trials)
    running, failures = np.ones(n_trials, dtype=bool), defaultdict[int, list[str]](list)
    columns: Columns = {}
    for look in range(0 if method.has_test else final, final + 1):
        if (analysis := block.analysis(look, running)) is None:
            continue
        found = comparer.findings(analysis, tau)
        verdict = decisions.decide(look, analysis.at, found)
        _carry_failures(found, analysis, failures)
        for name, values in _described(task, method, analysis, found, verdict).items():
            columns.setdefault(name, np.empty(n_trials, values.dtype))[analysis.at] = values
        running[analysis.at[verdict.stops]] = False
    return columns


def _carry_failures(found: Findings, analysis: Analysis, earlier: dict[int, list[str]]) -> None:
    """A trial goes on after a look whose fit failed, and its row must tell."""
    for position in np.flatnonzero(found.failed | np.isin(analysis.at, list(earlier))).tolist():
        reason, before = found.messages[position], earlier[analysis.at[position]]
        found.note(position, *before)
        if found.failed[position]:
            before.append(f"Look {analysis.look + 1} had no test, since its fit failed: {reason}")


def _described(
    task: Task, method: MethodSpec, analysis: Analysis, found: Findings, verdict: Verdict
) -> Columns:
    batch, columns = analysis.batch, dict(found.scores)
    if method.is_contrast:
        columns["ate"] = found.estimate
    if method.interval:
        se = np.where(np.isnan(found.estimate), np.nan, found.se)
        _, _, lower, upper, _ = with_interval(found.estimate, se, found.df)
        columns |= {"ate_se": se, "ate_lower": lower, "ate_upper": upper}
        for position in np.flatnonzero(se == 0).tolist():
            found.note(position, NO_SPREAD)
    for position, warning in enumerate(batch.warnings) if any(batch.warnings) else ():
        found.note(position, warning)
    status = np.select([found.failed, found.is_short, found.messages != ""], [3, 2, 1])
    trial = {
        "look": np.full(len(batch), analysis.look + 1),
        "cutoff_time": analysis.dates,
        "n_events": batch.n_events,
        "n_entered": batch.n_entered,
    }
    if method.has_test:
        columns["p_value"] = verdict.p_value
        trial["rejected"] = np.where(found.failed, np.nan, verdict.rejected)
    columns |= {column_name(name, task.measures.metrics): each for name, each in trial.items()}
    return columns | {
        "censored": batch.censored,
        "status": _STATUSES[status],
        "message": found.messages,
    }
