"""Computes a task's rows. It touches no file or worker."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import pyarrow as pa

from pvrf_sim.study.replication.rows import FAILED, as_table
from pvrf_sim.study.replication.task import Task, reason_for
from pvrf_sim.study.replication.vectorised import VectorisedRows, block_size

ErrorHandler = Callable[[BaseException], None]
"""Is shown each error that becomes a failed row."""

_MOST_SECONDS = 2.0


def run_task(task: Task, on_error: ErrorHandler = lambda error: None) -> pa.Table:
    """The rows of the task's first replications, whatever its methods do.

    That is all of them, unless they take so long that a kill would lose much: the caller then
    asks for the rest again.
    """
    task = replace(task, cell=task.cell.in_folder(task.folder))
    if task.measures.is_vectorised(task.methods[0]):
        return _vectorised(task, on_error)
    from pvrf_sim.study.replication.scoring import fitted_rows  # imports scikit-learn

    blocks = _blocks(task, 1)
    return as_table([row for (one,) in blocks for row in fitted_rows(task, one, on_error)])


def _vectorised(task: Task, on_error: ErrorHandler) -> pa.Table:
    rows, failed = VectorisedRows(task), []

    def add(replications: tuple[int, ...]) -> None:
        try:
            rows.add(replications)
        except (Exception, SystemExit) as error:
            if len(replications) == 1:
                on_error(error)
                alone = replace(task, replications=replications)
                failed.extend(alone.unmeasured(FAILED, reason_for(error)))
                return
            for replication in replications:
                add((replication,))

    for block in _blocks(task, block_size(task)):
        add(block)
    return pa.concat_tables([*rows.tables(), as_table(failed)], promote_options="default")


def _blocks(task: Task, size: int) -> Iterator[tuple[int, ...]]:
    deadline = time.monotonic() + _MOST_SECONDS
    for start in range(0, len(task.replications), size):
        yield task.replications[start : start + size]
        if time.monotonic() > deadline:
            return
