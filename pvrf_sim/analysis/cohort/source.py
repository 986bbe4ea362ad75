"""Opens the user's table and selects the rows to analyse."""

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.conditions import has_level, is_within_bounds
from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.basics.errors import InputError, Severity, WarningKind
from pvrf_sim.tables.columns import ColumnReader
from pvrf_sim.tables.files import read_table
from pvrf_sim.tables.table import ReadOptions, Table

NOT_COMPARABLE = WarningKind("missing_in_where", Severity.NOTICE)


def open_source(config: AnalysisConfig, frame: pd.DataFrame | None) -> ColumnReader:
    """A reader of the rows that ``--where`` selects. Invalid values in other rows are ignored."""
    reader = ColumnReader(_table(config, frame), config.missing, config.decimal)
    for name in (*config.levels, *config.categorical):
        reader.table.find(name)
    levels = [
        (name, each, has_level)
        for name, each in config.where.items()
        if each.one_of or each.none_of
    ]
    bounds = [(name, each, is_within_bounds) for name, each in config.where.items() if each.bounds]
    # Conditions on levels are applied before numeric bounds, since the rows that they remove, such
    # as another endpoint's, may hold text in a numeric column.
    for conditions in filter(None, (levels, bounds)):
        chosen = np.all([meets(reader, name, each) for name, each, meets in conditions], axis=0)
        if not chosen.any():
            raise InputError(f"--where: no row of {reader.table.name} meets all of the conditions.")
        for name, each, _ in conditions:
            if not each.one_of and (n_missing := np.sum(reader.cells(name).codes < 0)):
                NOT_COMPARABLE.warn(
                    f"--where leaves out the {n_missing} rows in which '{name}' is missing.", name
                )
        reader = ColumnReader(reader.table.only(chosen), config.missing, config.decimal)
    return reader


def _table(config: AnalysisConfig, frame: pd.DataFrame | None) -> Table:
    if frame is not None:
        return Table.of_frame(frame)
    if config.data is None:
        raise InputError("The config names no `data`. Add that key, or give --data FILE.")
    options = ReadOptions((config.time, config.event), config.encoding, config.sheet)
    return read_table(config.data, options)
