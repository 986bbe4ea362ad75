"""Finds the fits that a run still has to compute: those not yet stored, and those that failed."""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvrf_sim.study.execution.task_size import TaskSizer
from pvrf_sim.study.replication.rows import FAILED
from pvrf_sim.study.replication.task import Measures, Task
from pvrf_sim.study.scenario.cells import Cell, horizon_key, key_of
from pvrf_sim.study.scenario.loading import Scenario
from pvrf_sim.study.scenario.method_spec import MethodSpec
from pvrf_sim.study.store.locks import Shard
from pvrf_sim.study.store.manifest import cell_key


@dataclass(frozen=True)
class Request:
    """The rows that a run asks for in one study, whether they are stored already or not."""

    scenario: Scenario
    cells: Sequence[Cell]
    replications: np.ndarray
    """The number of replications requested, indexed by (design cell, method, horizon)."""
    measures: Measures

    @classmethod
    def whole(cls, scenario: Scenario, cells: Sequence[Cell]) -> Self:
        config = scenario.config
        shape = (len(cells), len(config.methods), len(cells[0].population.horizons))
        measures = Measures(config.test, config.metrics)
        return cls(scenario, cells, np.full(shape, config.replications), measures)

    def groups(
        self, rows: pa.Table, of: Sequence[MethodSpec] = ()
    ) -> Iterator[tuple[tuple[int, int, int], np.ndarray]]:
        """Groups result rows by design cell, method and horizon.

        Yields those three indices with the positions of the group's rows. The method index refers
        to ``of`` if that is given, and otherwise to the request's methods.
        """
        cells = {cell_key(cell.vary, cell.setting.label): at for at, cell in enumerate(self.cells)}
        methods = {method.name: at for at, method in enumerate(of or self.scenario.config.methods)}
        horizons: dict[tuple[int | None, str], int] = {
            (position, key_of(horizon)): at
            for position, cell in enumerate(self.cells)
            for at, horizon in enumerate(cell.population.horizons)
        }
        vary = list(self.cells[0].vary)
        keys = [*vary, "setting", "method", "tau_quantile", "tau"]
        numbered = rows.select(keys).append_column("", pa.array(np.arange(len(rows))))
        groups = numbered.group_by(keys, use_threads=False).aggregate([("", "list")])
        for group, positions in zip(groups.select(keys).to_pylist(), groups["_list"], strict=True):
            cell = cells.get(cell_key({key: group[key] for key in vary}, group["setting"]))
            method = methods.get(group["method"])
            horizon = horizons.get((cell, horizon_key(group["tau_quantile"], group["tau"])))
            if cell is not None and method is not None and horizon is not None:
                yield (cell, method, horizon), positions.values.to_numpy()


class Backlog:
    """A study's missing result rows, which are split into tasks as workers become free."""

    def __init__(self, request: Request, shard: Shard, stored: pa.Table) -> None:
        self._request, self._folder = request, request.scenario.folder
        n_most = int(request.replications.max())
        in_shard = shard.has(np.arange(n_most))
        missing = in_shard & (np.arange(n_most) < request.replications[..., None])
        self.n_asked = int(missing.sum())
        replication = stored["replication"].to_numpy()
        is_done = pc.not_equal(stored["status"], FAILED).to_numpy() & (replication < n_most)
        for place, rows in request.groups(stored):
            missing[(*place, replication[rows[is_done[rows]]])] = False
        config = request.scenario.config
        by_method = zip(config.methods, missing.sum(axis=(0, 2, 3)).tolist(), strict=True)
        self.n_missing = {(config.name, method.name): count for method, count in by_method}
        """The number of rows to compute, keyed by (study name, method name)."""
        cells = zip(request.cells, missing, strict=True)
        self._queues = [queue for cell, wanted in cells for queue in self._queues_of(cell, wanted)]

    def methods(self) -> set[str]:
        """The registry names or import paths of the methods that still have fits to compute."""
        return {method.method for task, _ in self._queues for method in task.methods}

    def tasks(self, sizer: TaskSizer) -> Iterator[Task]:
        """Yields tasks in order of replication, so that all design cells advance together."""
        waiting = [(int(left[0]), at, left) for at, (_, left) in enumerate(self._queues)]
        heapq.heapify(waiting)
        while waiting:
            _, at, left = heapq.heappop(waiting)
            pattern = self._queues[at][0]
            size = sizer.size(pattern)
            if len(left) > size:
                heapq.heappush(waiting, (int(left[size]), at, left[size:]))
            yield replace(pattern, replications=tuple(left[:size].tolist()))

    def _queues_of(self, cell: Cell, missing: np.ndarray) -> list[tuple[Task, np.ndarray]]:
        """One design cell's missing fits, as pairs of a task template and replication numbers."""
        scenario, measures = self._request.scenario, self._request.measures
        queues: dict[object, tuple[Task, np.ndarray]] = {}
        for method, wanted in zip(scenario.config.methods, missing, strict=True):
            for places, replications in _by_horizons(wanted):
                # Vectorised methods share a task, since simulating the data is most of their cost.
                sharing = (
                    replications.tobytes() if measures.is_batched(cell, method) else method.name
                )
                before = queues[places, sharing][0].methods if (places, sharing) in queues else ()
                horizons = tuple(cell.population.horizons[at] for at in places)
                task = Task(cell, (), (*before, method), horizons, self._folder, measures)
                queues[places, sharing] = task, replications
        return list(queues.values())


def _by_horizons(missing: np.ndarray) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
    """Groups the replications by their missing horizons, as (horizon indices, replications)."""
    left = np.flatnonzero(missing.any(axis=0)).astype(np.int32)
    while len(left):
        lacking = missing[:, left[0]]
        is_alike = (missing[:, left] == lacking[:, None]).all(axis=0)
        yield tuple(np.flatnonzero(lacking).tolist()), left[is_alike]
        left = left[~is_alike]
