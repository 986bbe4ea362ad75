"""The rows of the user's table that the analysis is about."""

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.basics.errors import InputError, suggestion
from pvrf_sim.tables.categories import find_level
from pvrf_sim.tables.columns import ColumnReader
from pvrf_sim.tables.files import read_table
from pvrf_sim.tables.table import ReadOptions, Table, fold


def open_source(config: AnalysisConfig, frame: pd.DataFrame | None) -> ColumnReader:
    """Rows that ``where`` does not choose are gone before any other cell of theirs is read."""
    reader = ColumnReader(_table(config, frame), config.missing, config.decimal)
    for name in (*config.levels, *config.categorical):
        reader.table.find(name)
    if not config.where:
        return reader
    chosen = np.all([_has_any(reader, *condition) for condition in config.where.items()], axis=0)
    if not chosen.any():
        raise InputError(f"--where: no row of {reader.table.name} meets all of the conditions.")
    return ColumnReader(reader.table.only(chosen), config.missing, config.decimal)


def _table(config: AnalysisConfig, frame: pd.DataFrame | None) -> Table:
    if frame is not None:
        return Table.of_frame(frame)
    if config.data is None:
        raise InputError("The config names no `data`. Add that key, or give --data FILE.")
    options = ReadOptions((config.time, config.event), config.encoding, config.sheet)
    return read_table(config.data, options)


def _has_any(reader: ColumnReader, name: str, values: tuple[str, ...]) -> pd.Series:
    texts = reader.texts(name, keep=values)
    levels, chosen = sorted(texts.dropna().unique()), set()
    for wanted in values:
        chosen.add(fold(level := find_level(reader, name, wanted, levels) or wanted))
        if fold(level) not in map(fold, levels):
            problem = f"no row has the --where value '{wanted}'. {suggestion(wanted, levels)}"
            raise reader.error(name, problem)
    return texts.isin([level for level in levels if fold(level) in chosen])
