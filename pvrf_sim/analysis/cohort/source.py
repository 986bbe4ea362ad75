"""The rows of the user's table that the analysis is about."""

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
    """A reader of the rows that ``where`` chooses. Faults in the other rows do not matter."""
    reader = ColumnReader(_table(config, frame), config.missing, config.decimal)
    for name in (*config.levels, *config.categorical):
        reader.table.find(name)
    levels = [
        (name, each, has_level)
        for name, each in config.where.items()
        if each.one_of or each.none_of
    ]
    bounds = [(name, each, is_within_bounds) for name, each in config.where.items() if each.bounds]
    # Levels come first, since the rows of another endpoint may hold text among the numbers.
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
