"""How many replications go into a task. It changes when a row arrives, and never what it holds."""

import pyarrow as pa
import pyarrow.compute as pc

from pvrf_sim.study.replication.task import Task

# Long enough that handing a task over costs little, and short enough that a kill loses little.
_TASK_SECONDS = 0.3
_MOST_GROWTH = 8
_MOST_ROWS = 50_000


class TaskSizer:
    """Starts small, and learns from the finished tasks of the same cell and methods."""

    def __init__(self) -> None:
        self._sizes: dict[tuple[object, ...], int] = {}

    def size(self, task: Task) -> int:
        return self._sizes.get(kind_of(task)) or task.block_size

    def record(self, task: Task, rows: pa.Table) -> None:
        rows_each = len(task.methods) * len(task.horizons)
        n_done = len(rows) // rows_each
        growth = min(_TASK_SECONDS / seconds_in(rows), _MOST_GROWTH)
        self._sizes[kind_of(task)] = max(1, min(int(n_done * growth), _MOST_ROWS // rows_each))


def seconds_in(rows: pa.Table) -> float:
    """The time that the rows took. It is never 0, though a row without data has none."""
    return max(pc.sum(rows["seconds"]).as_py() if "seconds" in rows.column_names else 0, 1e-6)


def kind_of(task: Task) -> tuple[object, ...]:
    """What tasks of about one speed have in common."""
    cell, names = task.cell, (method.name for method in task.methods)
    return (cell.scenario, *cell.vary.values(), cell.setting.label, len(task.horizons), *names)
