"""Computes a few of a method's stored fits again, to see whether they give the stored numbers."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice, zip_longest
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvrf_sim.simulation.population import Horizon
from pvrf_sim.study.execution.dispatcher import Dispatcher
from pvrf_sim.study.execution.user_files import own_code
from pvrf_sim.study.execution.worker import is_timeout
from pvrf_sim.study.replication.accuracy import ERRORS
from pvrf_sim.study.replication.rows import FAILED, SHORT, WARNING, Row
from pvrf_sim.study.replication.task import Task
from pvrf_sim.study.scenario.cells import horizon_key, key_of
from pvrf_sim.study.scenario.truths import Truths
from pvrf_sim.survival.estimands import RMST_DIFFERENCE

# The number of replications to repeat is the number of design cells, kept within these bounds.
_USUAL_REPLICATIONS, _MOST_REPLICATIONS = 8, 50
# A method counts as reproducible if a fit gives the same result this many more times.
_CONFIRMATIONS = 2
_ESTIMATES = ("ate", "ate_se", "ate_lower", "ate_upper")
# A temporary column that marks the rows from before a correction of their method.
_OUTDATED = "is outdated"


class Effort(NamedTuple):
    """How much to repeat: at least ``fewest`` replications, and more if ``seconds`` allows."""

    fewest: int
    seconds: float
    tolerance: float = 1e-4
    """The relative difference that is put down to single-precision rounding on another machine."""


class Agreement(NamedTuple):
    """How the repeated fits compare with the stored ones."""

    n_compared: int = 0
    difference: str = ""
    """The first difference found, in words."""
    is_reproducible: bool = True
    """False if repeats of the differing fit also disagree, as with unseeded random numbers."""


class _StoredFit(NamedTuple):
    """One replication's stored rows, and the task that computes them again."""

    task: Task
    rows: list[Row]


def compare_with_stored(
    templates: Sequence[Task],
    rows: pa.Table,
    outdated: np.ndarray,
    effort: Effort,
    dispatcher: Dispatcher,
) -> Agreement:
    """Repeats some of one method's stored fits, and compares the results with ``rows``.

    ``templates`` has a task without replications for each design cell. ``outdated`` marks the rows
    computed before a release that corrected the method.
    """
    fits = list(_chosen(templates, rows.append_column(_OUTDATED, pa.array(outdated)), effort))
    computed, n_compared = _computed(dispatcher, [fit.task for fit in fits]), 0
    for task, stored in fits:
        for old in stored:
            new = computed[_key(task, old)]
            columns = _comparable(old, new, task, effort.tolerance)
            n_compared += bool(columns)
            if change := _change(old, new, columns, task, effort.tolerance):
                repeats = (_computed(dispatcher, [task]) for _ in range(_CONFIRMATIONS))
                rows_again = (each[_key(task, old)] for each in repeats)
                varies = any(
                    _change(new, row, columns, task, effort.tolerance) for row in rows_again
                )
                place = f"in replication {old['replication']} at tau {old['tau']:.4g}"
                return Agreement(n_compared, f"{place}, {change}", not varies)
    return Agreement(n_compared)


def _chosen(templates: Sequence[Task], rows: pa.Table, effort: Effort) -> Iterator[_StoredFit]:
    """The fits to repeat, from each design cell in turn, since an edit may affect only some."""
    shuffled = np.random.default_rng(0).permutation(len(templates)).tolist()
    order = dict.fromkeys([0, len(templates) - 1, *shuffled]) if templates else {}
    by_cell = (list(_in_cell(templates[at], rows, turn)) for turn, at in enumerate(order))
    turns = zip_longest(*islice(filter(None, by_cell), _MOST_REPLICATIONS))
    fits = (fit for turn in turns for fit in turn if fit)
    most, seconds = min(max(_USUAL_REPLICATIONS, len(templates)), _MOST_REPLICATIONS), 0.0
    for count, fit in zip(range(1, most + 1), fits, strict=False):
        seconds += sum(row["seconds"] or 0 for row in fit.rows)
        if count > effort.fewest and seconds > effort.seconds:
            return
        yield fit


def _in_cell(template: Task, rows: pa.Table, turn: int) -> Iterator[_StoredFit]:
    """The fits to repeat in one design cell: the first and last, one that warned, then others.

    Alternate cells start with the last replication, so that two fits already cover both the oldest
    and the newest rows.
    """
    for name, value in (template.cell.vary | {"setting": template.cell.setting.label}).items():
        rows = rows.filter(pc.equal(rows[name], value))
    if len(current := rows.filter(pc.invert(rows[_OUTDATED]))):
        rows = current
    numbers = np.unique(rows["replication"]).tolist()
    first, last = numbers[:1], numbers[-1:]
    ends = last + first if turn % 2 else first + last
    warned = rows["replication"].filter(pc.equal(rows["status"], WARNING))[:1].to_pylist()
    between = numbers[:: max(1, len(numbers) // _USUAL_REPLICATIONS)]
    for number in dict.fromkeys([*ends, *warned, *between]):
        stored = rows.filter(pc.equal(rows["replication"], number)).to_pylist()
        yield _StoredFit(_task_for(stored, template), stored)


def _task_for(stored: list[Row], template: Task) -> Task:
    """The task for one replication's rows, which may be at horizons that this run leaves out."""
    cell, (method,) = template.cell, template.methods
    wanted = [Horizon(row["tau_quantile"], row["tau"], None) for row in stored]
    known = {key_of(each): each for each in cell.population.horizons}
    horizons = tuple(known.setdefault(key_of(each), each) for each in wanted)
    population = replace(cell.population, horizons=tuple(known.values()))
    # True values are not compared here, so they may be left unknown.
    truths: Truths = {method.estimand: (None,) * len(known)} if method.estimand else {}
    # A metric that the stored rows lack is skipped: there is nothing to compare, and it may fail.
    metrics = {
        name: metric
        for name, metric in template.measures.metrics.items()
        if all(row[name] is not None for row in stored)
    }
    return replace(
        template,
        cell=replace(cell, population=population, truths=truths),
        replications=(stored[0]["replication"],),
        horizons=horizons,
        measures=replace(template.measures, metrics=metrics),
    )


def _computed(dispatcher: Dispatcher, tasks: Iterable[Task]) -> dict[tuple[Any, ...], Row]:
    arrivals = dispatcher.run(tasks)
    return {_key(job.tasks[0], row): row for job, done in arrivals for row in done.rows.to_pylist()}


def _key(task: Task, row: Row) -> tuple[Any, ...]:
    """A key that identifies a row within one method. ``task`` only supplies the factors' names."""
    place = (*task.cell.vary, "setting", "replication")
    return (*(row[name] for name in place), horizon_key(row["tau_quantile"], row["tau"]))


def _comparable(old: Row, new: Row, task: Task, tolerance: float) -> list[str]:
    """The result columns to compare between a stored fit and its repeat.

    Columns that a later release of pvrf-sim may have changed are left out, so that any difference
    points to an edit of the user's code.
    """
    if is_timeout(new["message"]):
        return []
    method, metrics = task.methods[0], list(task.measures.metrics)
    if not old[_OUTDATED]:
        since_format_2 = ["p_value", "censored"] if old["version"] else []
        return [*ERRORS, *_ESTIMATES, *since_format_2, *metrics]
    # The stored row predates a correction in pvrf-sim. That may have changed its confidence
    # interval and, for a built-in method, its predictions.
    if own_code(method):
        errors = [*ERRORS, *metrics] if old["rmse"] is not None else []
        return [*errors, "ate"] if method.interval == "own" else errors
    has_same_predictions = old["rmse"] is not None and not _change(
        old, new, ERRORS, task, tolerance
    )
    return [*ERRORS, *metrics] if has_same_predictions else []


def _change(old: Row, new: Row, columns: Sequence[str], task: Task, tolerance: float) -> str:
    """The first difference between two rows in these columns, in words; empty if there is none."""
    if columns and new["status"] in (FAILED, SHORT) and new["status"] != old["status"]:
        return f"the fit gave a result, and now fails: {new['message']}"
    is_rmst_difference = task.methods[0].estimand == RMST_DIFFERENCE.name
    for name in columns:
        was, now = (math.nan if row.get(name) is None else row[name] for row in (old, new))
        is_metric = name in task.measures.metrics
        # An estimate that is 0 but for rounding needs an absolute tolerance too.
        is_a_time = name in ERRORS or (name in _ESTIMATES and is_rmst_difference)
        least = tolerance * (1e-6 if is_metric else 0.01 * (old["tau"] if is_a_time else 1))
        both_missing = math.isnan(was) and math.isnan(now)
        if not (both_missing or math.isclose(was, now, rel_tol=tolerance, abs_tol=least)):
            what = f"the metric {name}" if is_metric else name
            return f"{what} was {_shown(was)} and is now {_shown(now)}"
    return ""


def _shown(value: float) -> str:
    return "empty" if math.isnan(value) else f"{value:.7g}"
