"""Runs one replication in this process, where a debugger can follow it. Nothing is stored."""

import sys
from contextlib import redirect_stdout

import pyarrow as pa

from pvrf_sim.basics.errors import InputError
from pvrf_sim.study.replication.batch import ErrorHandler, run_task
from pvrf_sim.study.replication.rows import conformed
from pvrf_sim.study.replication.task import Measures, Task
from pvrf_sim.study.scenario.cells import calibrated_cells
from pvrf_sim.study.scenario.loading import Scenario
from pvrf_sim.study.store.manifest import describe_run


def replayed_rows(scenario: Scenario, replication: int, on_error: ErrorHandler) -> pa.Table:
    """The result rows that a run would store for this replication, in every design cell."""
    if replication < 0:
        raise InputError(f"--replay takes a replication's number, from 0, not {replication}.")
    config, cells = scenario.config, calibrated_cells(scenario)
    schema, measures = (
        describe_run(scenario, cells).row_schema,
        Measures(config.test, config.metrics),
    )
    tasks = (
        Task(cell, (replication,), (method,), cell.population.horizons, scenario.folder, measures)
        for cell in cells
        for method in config.methods
    )
    with redirect_stdout(sys.stderr):  # a method's prints must not mix with the table
        return pa.concat_tables(conformed(run_task(task, on_error), schema) for task in tasks)
