"""Recognises a table with one row for each patient and endpoint, such as CDISC's ADTTE."""

import re
import shlex

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.checks.checked_table import CheckedTable, pair_codes
from pvrf_sim.analysis.cohort.status_words import names_endpoint
from pvrf_sim.basics.errors import InputError, listing
from pvrf_sim.tables.numbers import level_text
from pvrf_sim.tables.table import words

_ENDPOINT_NAME = re.compile(r"param(cd|n|eter)?$|end ?p[ou][in]|outcome|^e(vent)? ?type$|desenlace")
_ENDPOINTS = {"os", "pfs", "dfs", "rfs", "efs", "dss", "dmfs", "ttp", "ttf", "dor"}
_MAX_ENDPOINTS = 30
_MIN_REPEATS = 5


def refuse_endpoints(data: CheckedTable, identifier: str, rows: np.ndarray) -> None:
    """Refuses a table in which a patient has one row for each of several endpoints."""
    keys = row_keys(data, identifier, rows)
    named = [key for key in keys if _names_endpoints(data, key)]
    found = named or [key for key in keys if _orders_times(data, identifier, key, rows)]
    if found:
        key = min(
            found, key=lambda key: (data.reader.holds_numbers(key), len(where_flag(data, key)))
        )
        values = listing(sorted(data.reader.texts(key).dropna().unique()))
        raise InputError(
            f"{data.reader.table.name} has a row for each endpoint, and an analysis takes one row "
            f"a patient: {data.repeats_text(identifier)}, which '{key}' tells apart ({values}). "
            f"Choose one, as with {where_flag(data, key)}."
        )


def row_keys(data: CheckedTable, identifier: str, rows: np.ndarray) -> list[str]:
    """The columns with few distinct values that tell one patient's rows apart, such as PARAMCD."""
    patient = data.codes(identifier)
    rows = rows & (patient >= 0)
    most, n_repeats = np.bincount(patient[rows]).max(), pd.Series(patient[rows]).duplicated().sum()
    keys = []
    for name in data.free_columns:
        cells = data.reader.cells(name)
        if 1 < len(cells.values) <= _MAX_ENDPOINTS and name != identifier:
            n_left = pd.Series(pair_codes(patient, data.codes(name))[rows]).duplicated().sum()
            tells_apart = not n_left and n_repeats >= _MIN_REPEATS and len(cells.values) <= 2 * most
            if tells_apart or (n_left < 0.6 * n_repeats and _lists_endpoints(data, name)):
                keys.append(name)
    return keys


def where_flag(data: CheckedTable, key: str) -> str:
    """An example of ``--where`` that chooses one value of the column ``key``."""
    return "--where " + shlex.quote(f"{key}={min(data.reader.texts(key).dropna())}")


def _names_endpoints(data: CheckedTable, key: str) -> bool:
    named = _ENDPOINT_NAME.search(" ".join(words(key))) is not None
    return named or _lists_endpoints(data, key) or any(map(names_endpoint, data.levels(key)))


def _lists_endpoints(data: CheckedTable, key: str) -> bool:
    values = {level_text(cell).casefold() for cell in data.reader.cells(key).values}
    return len(values & _ENDPOINTS) > 1 or key.casefold() == "paramcd"


def _orders_times(data: CheckedTable, identifier: str, key: str, rows: np.ndarray) -> bool:
    """Whether a patient's time is nearly always shorter under one value of ``key`` than another.

    That marks endpoints such as progression and death. Of two eyes, either may fail first.
    """
    table = pd.DataFrame({"id": data.codes(identifier), "key": data.codes(key), "time": data.time})
    table = table[rows & (table["id"] >= 0)].drop_duplicates(["id", "key"])
    times = table.pivot(index="id", columns="key", values="time").to_numpy()
    earlier = np.array([(times < column[:, None]).sum(axis=0) for column in times.T])
    return bool(((earlier >= 8) & (earlier / 20 >= earlier.T)).any())
