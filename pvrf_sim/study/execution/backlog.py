"""The work that a run has left: what it asks for, less the stored fits that did not fail."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvrf_sim.study.replication.rows import FAILED
from pvrf_sim.study.replication.task import Task
from pvrf_sim.study.scenario.cells import Cell, horizon_key, key_of
from pvrf_sim.study.scenario.loading import Scenario
from pvrf_sim.study.store.locks import Shard
from pvrf_sim.study.store.manifest import cell_key


class Backlog:
    """One byte a row; tasks are made only as workers ask for them."""

    def __init__(
        self, scenario: Scenario, cells: Sequence[Cell], shard: Shard, stored: pa.Table
    ) -> None:
        self.scenario, self.cells = scenario, cells
        config = scenario.config
        n_horizons = len(cells[0].population.horizons)
        shape = (config.replications, len(cells), len(config.methods), n_horizons)
        self._missing = np.zeros(shape, dtype=bool)
        self._missing[shard.replications(config.replications)] = True
        self.n_asked = int(self._missing.sum())
        self._strike_off(stored)
        self.n_missing = int(self._missing.sum())

    def methods(self) -> list[str]:
        """The registry names or import paths that have work left."""
        with_work = np.flatnonzero(self._missing.any(axis=(0, 1, 3)))
        return [self.scenario.config.methods[at].method for at in with_work]

    def tasks(self) -> Iterator[Task]:
        """By replication, so that an unfinished study has about as many of every cell."""
        folder, methods = self.scenario.folder, self.scenario.config.methods
        for replication, missing in enumerate(self._missing):
            for cell_index, method_index in np.argwhere(missing.any(axis=2)):
                cell, wanted = self.cells[cell_index], missing[cell_index, method_index]
                horizons = tuple(cell.population.horizons[at] for at in np.flatnonzero(wanted))
                yield Task(cell, replication, methods[method_index], horizons, folder)

    def _strike_off(self, stored: pa.Table) -> None:
        config = self.scenario.config
        cells = {cell_key(cell.vary, cell.setting.label): at for at, cell in enumerate(self.cells)}
        methods = {method.name: at for at, method in enumerate(config.methods)}
        horizons = {key_of(each): at for at, each in enumerate(self.cells[0].population.horizons)}
        keys = [*config.vary, "setting", "method", "tau_quantile", "tau"]
        done = stored.select([*keys, "replication"]).filter(pc.not_equal(stored["status"], FAILED))
        groups = done.group_by(keys, use_threads=False).aggregate([("replication", "list")])
        lists = groups["replication_list"]
        for group, replications in zip(groups.select(keys).to_pylist(), lists, strict=True):
            place = (
                cells.get(cell_key({key: group[key] for key in config.vary}, group["setting"])),
                methods.get(group["method"]),
                horizons.get(horizon_key(group["tau_quantile"], group["tau"])),
            )
            if None not in place:
                numbers = replications.values.to_numpy()
                self._missing[(numbers[numbers < config.replications], *place)] = False
