"""How far a run has come."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from pvrf_sim.study.execution.backlog import Backlog
from pvrf_sim.study.execution.task_size import seconds_in
from pvrf_sim.study.replication.rows import FAILED
from pvrf_sim.study.replication.task import Task


class RowCounts:
    """Counts of rows, over all the studies of a run or one round of a search."""

    def __init__(self, backlogs: Sequence[Backlog], title: str = "") -> None:
        self._missing = {key: n for backlog in backlogs for key, n in backlog.n_missing.items()}
        self._done: dict[tuple[str, str], float] = defaultdict(float)
        self._seconds: dict[tuple[str, str], float] = defaultdict(float)
        self.title = title
        self.asked = sum(backlog.n_asked for backlog in backlogs)
        self.stored_before = self.asked - sum(self._missing.values())
        self.computed = self.failed = 0

    def count(self, task: Task, rows: pa.Table) -> None:
        self.computed += len(rows)
        self.failed += pc.sum(pc.equal(rows["status"], FAILED)).as_py()
        for method in task.methods:
            self._done[task.cell.scenario, method.name] += len(rows) / len(task.methods)
            self._seconds[task.cell.scenario, method.name] += seconds_in(rows) / len(task.methods)

    def work_left(self) -> float:
        """As a multiple of the work done. Rows are weighted by their method's time so far."""
        spent = sum(self._seconds.values())
        each = {key: self._seconds[key] / count for key, count in self._done.items()}
        left = {key: count - self._done.get(key, 0) for key, count in self._missing.items()}
        return sum(n * each.get(key, spent / self.computed) for key, n in left.items()) / spent


Report = Callable[[RowCounts], None]
