"""A job is what a worker gets at once: one task, or several that are each very quick."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from pvrf_sim.study.replication.batch import run_task
from pvrf_sim.study.replication.task import Task

# A worker starts no further task of a job after this long, so that little is lost if it is killed.
_MOST_SECONDS = 1.0


class Job(NamedTuple):
    """Tasks of one study for one worker. ``is_retry`` means that a worker died on them before."""

    tasks: tuple[Task, ...]
    is_retry: bool = False


class TaskReport(NamedTuple):
    """The number of a task's rows that were computed, and the time taken (always above 0)."""

    n_rows: int
    seconds: float

    @classmethod
    def of(cls, rows: pa.Table) -> "TaskReport":
        seconds = pc.sum(rows["seconds"]).as_py() if "seconds" in rows.column_names else None
        return cls(len(rows), max(seconds or 0, 1e-6))


class JobRows(NamedTuple):
    """The result rows of the tasks that a job reached in its time, with a report on each task."""

    rows: pa.Table
    reports: list[TaskReport]

    @classmethod
    def of(cls, tables: Sequence[pa.Table]) -> "JobRows":
        # Factor levels may be integers in one cell and fractions in the next.
        rows = pa.concat_tables(tables, promote_options="permissive").combine_chunks()
        return cls(rows, [TaskReport.of(table) for table in tables])


def run_job(tasks: Sequence[Task], on_fit: Callable[..., None] = lambda *position: None) -> JobRows:
    """Computes the tasks in order, until the time for a job is up.

    ``on_fit`` is called with a task's index when the task begins. Before each fit to a single
    trial, it is called with that index, the replication, the method's index and tau.
    """
    deadline, tables = time.monotonic() + _MOST_SECONDS, []
    for at, task in enumerate(tasks):
        on_fit(at)
        tables.append(_run_watched(task, partial(on_fit, at)))
        if time.monotonic() > deadline:
            break
    return JobRows.of(tables)


def _run_watched(task: Task, on_fit: Callable[..., None]) -> pa.Table:
    positions = {method.name: at for at, method in enumerate(task.methods)}

    def watch(replication: int | None, method: str | None, tau: float | None) -> None:
        if method is None:
            on_fit()
        else:
            on_fit(replication, positions[method], tau)

    return run_task(task, on_fit=watch)
