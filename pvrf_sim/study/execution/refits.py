"""Computes a few of a method's stored fits again, to see whether they give the stored numbers."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvrf_sim.study.execution.dispatcher import Dispatcher
from pvrf_sim.study.execution.user_files import named_code
from pvrf_sim.study.execution.worker import is_timeout
from pvrf_sim.study.replication.rows import FAILED, OK, SHORT, WARNING, Row
from pvrf_sim.study.replication.task import Task
from pvrf_sim.study.scenario.cells import horizon_key, key_of
from pvrf_sim.study.store.manifest import cell_key

# Replications of a method. Beyond the fewest, only as many as took this long.
_FEWEST, _USUAL, _MOST, _SECONDS = 2, 8, 50, 5.0
# Far above the differences between processors, and far below any Monte Carlo error.
_TOLERANCE = 1e-6
_ERRORS = ("rmse", "rmse_delta", "bias")
_OUTDATED = "is outdated"


class Finding(NamedTuple):
    is_compared: bool = False
    difference: str = ""
    is_repeatable: bool = True
    """Whether the fit that differs gives one result twice."""


class _Refit(NamedTuple):
    task: Task
    stored: list[Row]


def with_results(rows: pa.Table, method: str) -> pa.Table:
    has_result = pc.is_in(rows["status"], pa.array([OK, WARNING]))
    return rows.filter(pc.and_(pc.equal(rows["method"], method), has_result))


def compare_with_stored(
    patterns: Sequence[Task], rows: pa.Table, outdated: np.ndarray, dispatcher: Dispatcher
) -> Finding:
    """``patterns`` are one method's tasks without replications, one for each cell.

    ``rows`` are its stored results, and ``outdated`` marks those from before a correction.
    """
    marked = rows.append_column(_OUTDATED, pa.array(outdated))
    refits = {_key(refit.task): refit for refit in _chosen(patterns, marked)}
    is_compared = False
    computed = _computed(dispatcher, [refit.task for refit in refits.values()])
    for key, (task, stored) in refits.items():
        for old in stored:
            new = computed[key][_horizon(old)]
            columns = _comparable(old, new, task)
            is_compared |= bool(columns)
            if change := _change(old, new, columns, task):
                again = _computed(dispatcher, [task])[key][_horizon(old)]
                is_repeatable = not _change(new, again, columns, task)
                place = f"in replication {old['replication']} at tau {old['tau']:.4g}"
                return Finding(True, f"{place}, {change}", is_repeatable)
    return Finding(is_compared)


def _chosen(patterns: Sequence[Task], rows: pa.Table) -> Iterator[_Refit]:
    """From each cell in turn, since an edit may show in only some."""
    order = dict.fromkeys([0, len(patterns) - 1, *range(len(patterns))]) if patterns else {}
    turns = zip_longest(*(_in_cell(patterns[at], rows) for at in order))
    refits = (refit for turn in turns for refit in turn if refit)
    most, seconds = min(max(_USUAL, len(patterns)), _MOST), 0.0
    for count, refit in zip(range(1, most + 1), refits, strict=False):
        seconds += sum(row["seconds"] or 0 for row in refit.stored)
        if count > _FEWEST and seconds > _SECONDS:
            return
        yield refit


def _in_cell(pattern: Task, rows: pa.Table) -> Iterator[_Refit]:
    """The first replication, the last, one that warned, and others in between."""
    for name, value in (pattern.cell.vary | {"setting": pattern.cell.setting.label}).items():
        rows = rows.filter(pc.equal(rows[name], value))
    if len(current := rows.filter(pc.invert(rows[_OUTDATED]))):
        rows = current
    numbers = np.unique(rows["replication"]).tolist()
    warned = rows["replication"].filter(pc.equal(rows["status"], WARNING))[:1].to_pylist()
    between = numbers[:: max(1, len(numbers) // _USUAL)]
    horizons = {key_of(horizon): horizon for horizon in pattern.horizons}
    for number in dict.fromkeys([*numbers[:1], *numbers[-1:], *warned, *between]):
        found = rows.filter(pc.equal(rows["replication"], number)).to_pylist()
        if stored := [row for row in found if _horizon(row) in horizons]:
            wanted = tuple(horizons[_horizon(row)] for row in stored)
            yield _Refit(replace(pattern, replications=(number,), horizons=wanted), stored)


def _computed(dispatcher: Dispatcher, tasks: Iterable[Task]) -> dict[Any, dict[str, Row]]:
    computed: dict[Any, dict[str, Row]] = {}
    for task, rows in dispatcher.run(tasks):
        computed.setdefault(_key(task), {}).update({_horizon(r): r for r in rows.to_pylist()})
    return computed


def _key(task: Task) -> tuple[Any, ...]:
    return (*cell_key(task.cell.vary, task.cell.setting.label), *task.replications)


def _horizon(row: Row) -> str:
    return horizon_key(row["tau_quantile"], row["tau"])


def _comparable(old: Row, new: Row, task: Task) -> list[str]:
    """The columns in which a difference would be due to the user's code."""
    if is_timeout(new["message"]):
        return []
    metrics = list(task.measures.metrics)
    if not old[_OUTDATED]:
        since_format_2 = ["p_value", "censored"] if old["version"] else []
        return [*_ERRORS, "ate", "ate_se", *since_format_2, *metrics]
    # Our correction may have moved the interval, and the predictions if the method is ours.
    is_ours = not named_code([task.methods[0].method, task.methods[0].params])
    if old["rmse"] is None or (is_ours and _change(old, new, _ERRORS, task)):
        return []
    return [*_ERRORS, *metrics]


def _change(old: Row, new: Row, columns: Sequence[str], task: Task) -> str:
    if columns and new["status"] in (FAILED, SHORT) and new["status"] != old["status"]:
        return f"the fit gave a result, and now fails: {new['message']}"
    for name in columns:
        was, now = _number(old.get(name)), _number(new.get(name))
        # A contrast that is 0 but for rounding has no digits to agree in.
        least = 1e-10 * (old["tau"] if name in (*_ERRORS, "ate", "ate_se") else 1e-4)
        both_empty = math.isnan(was) and math.isnan(now)
        if not (both_empty or math.isclose(was, now, rel_tol=_TOLERANCE, abs_tol=least)):
            what = f"the metric {name}" if name in task.measures.metrics else name
            return f"{what} was {_shown(was)} and is now {_shown(now)}"
    return ""


def _number(value: float | None) -> float:
    return math.nan if value is None else value


def _shown(value: float) -> str:
    return "empty" if math.isnan(value) else f"{value:.7g}"
