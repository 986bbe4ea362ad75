"""Simulates the trials of a sample-size search, and stores them as a study with a column for n."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvrf_sim.basics.seeds import named_seed
from pvrf_sim.study.execution.backlog import Backlog, Request
from pvrf_sim.study.execution.dispatcher import Dispatcher
from pvrf_sim.study.execution.edits import EditCheck
from pvrf_sim.study.execution.row_counts import Report, RowCounts
from pvrf_sim.study.execution.run_options import RunOptions
from pvrf_sim.study.planning.curve import Point
from pvrf_sim.study.replication.rows import FAILED, SHORT, conformed, has_warning
from pvrf_sim.study.replication.small_arms import SMALL_ARM, TINY_ARM
from pvrf_sim.study.replication.task import Measures
from pvrf_sim.study.scenario.cells import Cell, key_of
from pvrf_sim.study.scenario.loading import Scenario
from pvrf_sim.study.store.locks import Shard
from pvrf_sim.study.store.manifest import SIZE, Manifest, describe_run
from pvrf_sim.study.store.writer import Store


class Series(NamedTuple):
    """Identifies one sample-size search, by the indices of its design cell, method and horizon."""

    cell: int
    method: int
    horizon: int


class Trials:
    def __init__(
        self, scenario: Scenario, cells: Sequence[Cell], folder: Path, options: RunOptions
    ) -> None:
        update = {"vary": scenario.config.vary | {SIZE: [scenario.config.n_train]}, "metrics": {}}
        self._scenario = replace(scenario, config=scenario.config.model_copy(update=update))
        self._cells, self._folder, self._options = cells, folder, options
        self._n_rounds = 0
        self._edits = EditCheck(self._scenario)

    def simulate(
        self, wanted: Mapping[tuple[Series, int], int], dispatcher: Dispatcher, report: Report
    ) -> dict[tuple[Series, int], Point]:
        """Counts the rejections in the requested number of trials for each search and sample size.

        Trials that are stored are not simulated again.
        """
        self._n_rounds += 1
        config = self._scenario.config
        sized = list(dict.fromkeys((series.cell, n) for series, n in wanted))
        places = {key: key[0]._replace(cell=sized.index((key[0].cell, key[1]))) for key in wanted}
        shape = (len(sized), len(config.methods), len(self._cells[0].population.horizons))
        counts = np.zeros(shape, dtype=int)
        for key, count in wanted.items():
            counts[places[key]] = count
        cells = [replace(self._cells[at], vary=self._cells[at].vary | {SIZE: n}) for at, n in sized]
        request = Request(self._scenario, cells, counts, Measures(config.test, errors=False))
        rows = self._rows(request, dispatcher, report)
        points = _points(request, rows)
        return {key: points[place] for key, place in places.items()}

    def _rows(self, request: Request, dispatcher: Dispatcher, report: Report) -> pa.Table:
        is_first = self._n_rounds == 1
        overwrite, redo = (self._options.overwrite, self._options.redo) if is_first else (False, ())
        with Store(self._folder, _described(request), Shard(), overwrite, redo) as store:
            at_all_sizes = replace(request, cells=self._stored_cells(store.study))
            code = self._edits.before(at_all_sizes, store, dispatcher) if is_first else {}
            stored = store.begin(code)
            cells = [_resized(cell) for cell in store.study.as_stored(request.cells)]
            backlog = Backlog(replace(request, cells=cells), store.shard, stored)
            counts = RowCounts([backlog], f"Round {self._n_rounds}: ")
            parts = [stored.filter(pc.not_equal(stored["status"], FAILED))]
            for _, rows in dispatcher.compute([backlog], counts, report):
                store.append(rows)
                parts.append(conformed(rows, stored.schema))
            if counts.computed:
                self._edits.after(at_all_sizes, store, dispatcher)
        return pa.concat_tables(parts)

    def _stored_cells(self, study: Manifest) -> list[Cell]:
        sizes = dict.fromkeys(cell.vary[SIZE] for cell in study.cells)
        cells = [replace(cell, vary=cell.vary | {SIZE: n}) for cell in self._cells for n in sizes]
        return [_resized(cell) for cell in study.as_stored(cells)]


def _described(request: Request) -> Manifest:
    """The manifest of a search's trials.

    It records the config's own design at every n, so that a change to the config is noticed
    whichever sizes a later search tries.
    """
    manifest, methods = (
        describe_run(request.scenario, request.cells),
        request.scenario.config.methods,
    )
    counts_by_cell = request.replications.tolist()
    for cell, drawn, by_method in zip(manifest.cells, request.cells, counts_by_cell, strict=True):
        horizons = [key_of(horizon) for horizon in drawn.population.horizons]
        cell.planned = {
            method.name: {key: count for key, count in zip(horizons, counts, strict=True) if count}
            for method, counts in zip(methods, by_method, strict=True)
            if any(counts)
        }
    return manifest


def _resized(cell: Cell) -> Cell:
    """The design cell at the sample size in its ``n_total`` column, with a seed for that size.

    The fit of the power curve assumes that the trials of different sizes are independent.
    """
    n = cell.vary[SIZE]
    sized = cell.resized(n)
    seed = named_seed(cell.design.seed, "n", n)
    return replace(sized, design=sized.design.model_copy(update={"seed": seed}))


def _points(request: Request, rows: pa.Table) -> dict[tuple[int, int, int], Point]:
    replication = rows["replication"].to_numpy()
    tiny, small = (has_warning(rows["warning_kinds"], kind) for kind in (TINY_ARM, SMALL_ARM))
    short, failed = (pc.equal(rows["status"], status).to_numpy() for status in (SHORT, FAILED))
    marks = [(rows["rejected"].to_numpy() == 1) & ~tiny, short, failed, tiny, small]
    points = {}
    for place, found in request.groups(rows):
        asked = found[replication[found] < request.replications[place]]
        counts = (int(mark[asked].sum()) for mark in marks)
        points[place] = Point(request.cells[place[0]].vary[SIZE], len(asked), *counts)
    return points
