"""A run's workers, on this machine or a cluster."""

from collections.abc import Iterator, Sequence
from itertools import chain

import joblib
import pyarrow as pa

from pvrf_sim.methods.registry import find_entry
from pvrf_sim.study.execution.backlog import Backlog
from pvrf_sim.study.execution.cluster import ClusterPool
from pvrf_sim.study.execution.pool import LocalPool, Pool, execute
from pvrf_sim.study.execution.row_counts import Report, RowCounts
from pvrf_sim.study.execution.task_size import TaskSizer
from pvrf_sim.study.scenario.loading import Scenario


class Dispatcher:
    def __init__(
        self, scenarios: Sequence[Scenario], jobs: int | None, scheduler: str | None
    ) -> None:
        self._is_local = scheduler is None
        self._sizer = TaskSizer()
        self._pool: Pool = (
            LocalPool(jobs or joblib.cpu_count())
            if scheduler is None
            else ClusterPool(scheduler, scenarios)
        )

    def compute(
        self, backlogs: Sequence[Backlog], counts: RowCounts, report: Report
    ) -> Iterator[tuple[str, pa.Table]]:
        """The missing rows as they arrive, each batch with the name of its study."""
        if self._is_local:
            _compile_if_needed(backlogs)
        report(counts)
        tasks = chain.from_iterable(backlog.tasks(self._sizer) for backlog in backlogs)
        for task, rows in execute(tasks, self._pool, self._sizer):
            yield task.cell.scenario, rows
            counts.count(task, rows)
            report(counts)

    def close(self) -> None:
        self._pool.close()


def _compile_if_needed(backlogs: Sequence[Backlog]) -> None:
    """Once, here, so that the workers find the compiled forests in the cache."""
    if any(find_entry(name).grows_forests for backlog in backlogs for name in backlog.methods()):
        from pvrf_sim.forest.warm_up import compile_kernels

        compile_kernels()
