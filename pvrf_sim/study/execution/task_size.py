"""Chooses how many replications go into each task. The choice affects speed, never results."""

from pvrf_sim.study.execution.jobs import TaskReport
from pvrf_sim.study.replication.task import Task

JOB_SECONDS = 0.3
"""The target duration of a job: long against the cost of sending it, yet cheap to lose."""

# A task has at most this many times the replications of the previous task with the same design cell
# and methods.
_MOST_GROWTH = 8
_MOST_ROWS = 50_000


class TaskSizer:
    """Chooses the number of replications per task: few at first, then from measured times."""

    def __init__(self) -> None:
        self._sizes: dict[tuple[object, ...], int] = {}
        self._seconds_per_row: dict[tuple[str, ...], float] = {}

    def size(self, task: Task) -> int:
        """The number of replications for the next task with the same design cell and methods."""
        return self._sizes.get(kind_of(task)) or task.block_size

    def expected_seconds(self, task: Task) -> float:
        """The task's expected time, from the last task of its methods, or else ``JOB_SECONDS``."""
        per_row = self._seconds_per_row.get(_method_names(task))
        return JOB_SECONDS if per_row is None else per_row * task.n_rows

    def record(self, task: Task, report: TaskReport) -> None:
        rows_each = len(task.methods) * len(task.horizons)
        n_done = report.n_rows // rows_each
        growth = min(JOB_SECONDS / report.seconds, _MOST_GROWTH)
        self._sizes[kind_of(task)] = max(1, min(int(n_done * growth), _MOST_ROWS // rows_each))
        self._seconds_per_row[_method_names(task)] = report.seconds / report.n_rows


def kind_of(task: Task) -> tuple[object, ...]:
    """A key that is the same for tasks whose replications take about the same time."""
    cell = task.cell
    return (*cell.vary.values(), cell.setting.label, len(task.horizons), *_method_names(task))


def _method_names(task: Task) -> tuple[str, ...]:
    return (task.cell.scenario, *(method.name for method in task.methods))
