"""Computes a task's result rows, many simulated trials at a time, without files or workers."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from pvrf_sim.basics.errors import WarningKind, reason_for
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
from pvrf_sim.study.replication.small_arms import small_arm_warnings
from pvrf_sim.study.replication.task import Task
from pvrf_sim.study.scenario.method_spec import MethodSpec

ErrorHandler = Callable[[BaseException], None]

ZERO_SE = WarningKind("zero_standard_error").warning(
    "The standard error is 0, so the test does not reject."
)
FAILED_LOOK = WarningKind("failed_look")
FROM_GENERATOR = WarningKind("generated_data")

_MOST_SECONDS = 2.0


def run_task(
    task: Task,
    on_error: ErrorHandler = lambda error: None,
    on_fit: Callable[[Any, Any, Any], None] = lambda replication, method, tau: None,
) -> pa.Table:
    """Computes the task's rows. An error in a method gives failed rows, and is never raised.

    After about two seconds it returns the replications done so far, so that a killed worker loses
    little, and the caller asks again for the rest. ``Observer`` describes the two callbacks.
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
    """The result columns for these replications, keyed by (method index, horizon index)."""
    start = time.perf_counter()
    block = Block(task.cell, replications)
    drawing = (time.perf_counter() - start) / len(task.methods) / len(task.horizons)
    for i, method in enumerate(task.methods):
        comparer, columns = Comparer(task, block, method, observer), None
        for j, horizon in enumerate(task.horizons):
            start = time.perf_counter() - comparer.setup_seconds
            if columns is None or method.has_horizon:
                columns = _columns(task, block, method, comparer, horizon.tau)
            seconds = time.perf_counter() - comparer.setup_seconds - start
            # Simulating the data is much of a vectorised test's cost, so it counts in its time.
            if comparer.is_batched:
                seconds += drawing
            each = np.full(len(replications), round(seconds / len(replications), 7))
            yield (i, j), columns | {"replication": np.array(replications), "seconds": each}


def _columns(
    task: Task, block: Block, method: MethodSpec, comparer: Comparer, tau: float
) -> Columns:
    """One method's result columns at one horizon.

    Each trial is analysed at successive interim looks, and its row reports the analysis at which it
    stops.
    """
    n_trials, final = len(block.replications), len(task.cell.setting.looks)
    decisions = Decisions(task.measures.test, task.cell.population, n_trials)
    running, failures = np.ones(n_trials, dtype=bool), defaultdict[int, list[str]](list)
    columns: Columns = {}
    for look in range(0 if method.has_test else final, final + 1):
        if (analysis := block.analysis(look, running)) is None:
            continue
        found = comparer.findings(analysis, tau)
        verdict = decisions.decide(look, analysis.at, found)
        _carry_failures(found, analysis, failures)
        _add_warnings(method, analysis, found)
        for name, values in _described(task, method, analysis, found, verdict).items():
            columns.setdefault(name, np.empty(n_trials, values.dtype))[analysis.at] = values
        running[analysis.at[verdict.stops]] = False
    return columns


def _carry_failures(found: Findings, analysis: Analysis, earlier: dict[int, list[str]]) -> None:
    """Warns of the failed fits at each trial's earlier interim looks, and records new failures.

    A trial continues after a look whose fit failed, so its final row must mention that failure.
    """
    for position in np.flatnonzero(found.failed | np.isin(analysis.at, list(earlier))).tolist():
        reason, before = found.messages[position], earlier[analysis.at[position]]
        for text in before:
            found.warn([position], FAILED_LOOK.warning(text))
        if found.failed[position]:
            before.append(f"Look {analysis.look + 1} had no test, since its fit failed: {reason}")


def _add_warnings(method: MethodSpec, analysis: Analysis, found: Findings) -> None:
    """Adds the warnings that follow from a trial's data or result, whichever method gave it."""
    batch = analysis.batch
    has_zero_se = (found.se == 0) & (found.p_value == 1) & method.has_interval
    for marked, warning in [
        (has_zero_se, ZERO_SE),
        *small_arm_warnings(method, analysis.smaller_arm),
    ]:
        found.warn(np.flatnonzero(marked & found.has_result).tolist(), warning)
    for position, text in enumerate(batch.warnings) if any(batch.warnings) else ():
        found.warn([position] if text else [], FROM_GENERATOR.warning(text))


def _described(
    task: Task, method: MethodSpec, analysis: Analysis, found: Findings, verdict: Verdict
) -> Columns:
    batch, columns = analysis.batch, dict(found.scores)
    if method.estimand:
        columns["ate"] = found.estimate
    if method.has_interval:
        columns |= {"ate_se": found.se, "ate_lower": found.lower, "ate_upper": found.upper}
    status = np.full(len(batch), OK, dtype=object)
    status[found.messages != ""] = WARNING
    status[found.is_short] = SHORT
    status[found.failed] = FAILED
    trial = {
        "look": np.full(len(batch), analysis.look + 1),
        "cutoff_time": analysis.dates,
        "n_events": batch.n_events,
        "n_entered": batch.n_entered,
        "warning_kinds": found.warning_kinds,
    }
    if method.has_test:
        columns["p_value"] = found.p_value
        trial["rejected"] = np.where(found.failed, np.nan, verdict.rejected)
    columns |= {column_name(name, task.measures.metrics): each for name, each in trial.items()}
    return columns | {"censored": batch.censored, "status": status, "message": found.messages}
