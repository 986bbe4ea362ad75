"""Recognises start/stop data, in which each row holds one interval of a patient's follow-up."""

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.checks.checked_table import CheckedTable
from pvrf_sim.analysis.cohort.checks.identifiers import can_identify
from pvrf_sim.basics.errors import InputError

_MIN_ROWS = 5


def refuse_intervals(data: CheckedTable, identifiers: list[str], rows: np.ndarray) -> None:
    """Refuses start/stop (counting process) data, which have several rows for each patient.

    The signs are rows that start where another stopped, or events in patients' last rows only.
    """
    reader, searched = data.reader, [*data.free_columns]
    searched += [name for name, role in data.roles.items() if role in ("entry", "cluster")]
    starts = [name for name in searched if _may_be_start(data, name)]
    for name in identifiers:
        if _only_last_has_event(data, name, rows) or _continues(data, starts, data.codes(name)):
            raise _refusal(data, data.repeats_text(name))
    if identifiers or not (starts := [name for name in starts if _recurs_as_time(data, name)]):
        return
    candidates = [name for name in searched if can_identify(reader, name)]
    for name in sorted(candidates, key=lambda name: -len(reader.cells(name).values)):
        if _continues(data, starts, data.codes(name), at_least=_MIN_ROWS):
            raise _refusal(data, data.repeats_text(name))
    for name in starts:
        start = _times(data, name)[1:]
        if (start == data.time[:-1])[start > 0].mean() >= 0.9:
            raise _refusal(data, f"each row's '{name}' is 0 or the time of the row above")


def _refusal(data: CheckedTable, sign: str) -> InputError:
    return InputError(
        f"{data.reader.table.name} has a row for each interval of follow-up (start/stop): {sign}. "
        "An analysis takes one row a patient, with the whole time, the last status and the "
        "covariates as they were at the start."
    )


def _only_last_has_event(data: CheckedTable, identifier: str, rows: np.ndarray) -> bool:
    """Whether events occur only in each patient's last row, beyond chance."""
    table = pd.DataFrame({"id": data.codes(identifier), "time": data.time, "event": data.event})
    table = table[rows & (table["id"] >= 0)]
    events = table[table["event"]]
    chance = -np.log10(table["id"].value_counts()[events["id"]]).sum()
    orders = [table]
    # Rows are also tried in order of time, unless a patient has tied times, as paired organs do.
    if not table.duplicated(["id", "time"]).any():
        orders.append(table.sort_values("time"))
    return chance < -3 and any(
        not each["event"][each.duplicated("id", keep="last")].any() for each in orders
    )


def _times(data: CheckedTable, name: str) -> np.ndarray:
    is_entry = data.roles.get(name) == "entry"
    return data.entry if is_entry and data.entry is not None else data.numbers(name)


def _may_be_start(data: CheckedTable, name: str) -> bool:
    start = _times(data, name)
    return bool((start <= data.time).all() and (start < data.time).mean() > 0.5)


def _recurs_as_time(data: CheckedTable, name: str) -> bool:
    """Whether a column's values are 0 or the time of some other row, as start times are."""
    start = _times(data, name)
    later = start[start > 0]
    return (
        min(len(later), (start == 0).sum()) >= _MIN_ROWS and np.isin(later, data.time).mean() >= 0.9
    )


def _continues(
    data: CheckedTable, starts: list[str], patient: np.ndarray, at_least: int = 2
) -> bool:
    """Whether a patient's later rows start when the row before stopped, or on the next day."""
    order = np.lexsort((data.time, patient))
    later = (np.diff(patient[order]) == 0) & (patient[order][1:] >= 0)
    before, after = order[:-1][later], order[1:][later]
    gaps = (_times(data, name)[after] - data.time[before] for name in starts)
    return len(after) >= at_least and any(
        max(np.mean(gap == 0), np.mean(gap == 1)) >= 0.9 for gap in gaps
    )
