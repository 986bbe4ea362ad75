"""One row a patient: intervals and stacked endpoints are refused, other repeats pointed out."""

import re
import shlex
import warnings

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.checks.facts import Facts
from pvrf_sim.analysis.cohort.checks.identifiers import can_identify, searched_columns
from pvrf_sim.analysis.cohort.status_words import names_endpoint
from pvrf_sim.errors import DataWarning, InputError, listing
from pvrf_sim.tables.numbers import level_text
from pvrf_sim.tables.table import words

_ENDPOINT_NAME = re.compile(r"param(cd|n|eter)?$|end ?p[ou][in]|outcome|^e(vent)? ?type$|desenlace")
_ENDPOINTS = {"os", "pfs", "dfs", "rfs", "efs", "dss", "dmfs", "ttp", "ttf", "dor"}
_MOST_ENDPOINTS = 30
_FEW = 5


def check_rows(facts: Facts) -> Facts:
    """The facts of each patient's first row in an arm, since repeats would pass for a pattern."""
    copies = _copies(facts)
    repeated = [name for name in facts.identifiers if _repeats(facts.codes(name)[~copies])]
    refuse_intervals(facts, repeated, ~copies)
    for name in repeated:
        refuse_endpoints(facts, name, ~copies)
    for name in repeated[:1]:
        point_out_repeats(facts, name)
    point_out_copies(facts, copies)
    if not repeated:
        return facts.only(~copies)
    patient = facts.codes(repeated[0])
    in_arm = patient if facts.arm is None else _joined(patient, facts.arm)
    return facts.only(~pd.Series(in_arm).duplicated().to_numpy() | (patient < 0))


def refuse_intervals(facts: Facts, identifiers: list[str], rows: np.ndarray) -> None:
    """Rows that start where another stopped, or of which only a patient's last has an event."""
    reader, searched = facts.reader, searched_columns(facts.reader, facts.roles)
    starts = [name for name in searched if _may_be_start(facts, name)]
    for name in identifiers:
        if _only_last_has_event(facts, name, rows) or _continues(facts, starts, facts.codes(name)):
            raise _intervals(facts, _repeats_text(facts, name))
    if identifiers or not (starts := [name for name in starts if _recurs_as_time(facts, name)]):
        return
    candidates = [name for name in searched if can_identify(reader, name)]
    for name in sorted(candidates, key=lambda name: -len(reader.cells(name).values)):
        if _continues(facts, starts, facts.codes(name)):
            raise _intervals(facts, _repeats_text(facts, name))
    for name in starts:
        start = facts.numbers(name)[1:]
        if (start == facts.time[:-1])[start > 0].mean() >= 0.9:
            raise _intervals(facts, f"each row's '{name}' is 0 or the time of the row above")


def refuse_endpoints(facts: Facts, identifier: str, rows: np.ndarray) -> None:
    """A patient's rows are told apart by a column that names endpoints, or orders their times."""
    keys = _keys(facts, identifier, rows)
    named = [key for key in keys if _names_endpoints(facts, key)]
    found = named or [key for key in keys if _orders_times(facts, identifier, key, rows)]
    if found:
        key = min(found, key=lambda key: (facts.reader.holds_numbers(key), len(_where(facts, key))))
        values = listing(sorted(facts.reader.texts(key).dropna().unique()))
        raise InputError(
            f"{facts.reader.table.name} has a row for each endpoint, and an analysis takes one row "
            f"a patient: {_repeats_text(facts, identifier)}, which '{key}' tells apart ({values}). "
            f"Choose one, as with {_where(facts, key)}."
        )


def point_out_repeats(facts: Facts, identifier: str) -> None:
    keys = _keys(facts, identifier, np.ones(len(facts.rows), dtype=bool))
    example = f", as with {_where(facts, keys[0])}" if keys else ""
    warnings.warn(
        f"{_repeats_text(facts, identifier)}. Each row is analysed as a patient, so intervals are "
        f"too narrow if repeated rows are alike. Keep one row a patient{example}.",
        DataWarning,
        stacklevel=2,
    )


def point_out_copies(facts: Facts, copies: np.ndarray) -> None:
    """A table of a few coarse columns has identical rows by chance, and that is not mentioned."""
    if not copies.any():
        return
    shares = (np.bincount(facts.codes(name) + 1) / len(copies) for name in _compared(facts))
    by_chance = len(copies) ** 2 / 2 * np.prod([share @ share for share in shares])
    if facts.identifiers or copies.sum() > 2 * by_chance:
        numbers = facts.reader.table.cells.index[facts.rows[copies]]
        warnings.warn(
            f"exact copies of an earlier row: {copies.sum()} (row {listing(numbers)}). Each is "
            "analysed as a patient, so delete any that are duplicates.",
            DataWarning,
            stacklevel=2,
        )


def _compared(facts: Facts) -> list[str]:
    table = facts.reader.table
    return [name for name in table.simple_columns if name not in table.row_labels]


def _copies(facts: Facts) -> np.ndarray:
    groups = np.zeros(len(facts.rows), dtype=np.int64)
    for name in _compared(facts):
        groups, different = pd.factorize(_joined(groups, facts.codes(name)))
        if len(different) == len(groups):
            break
    return pd.Series(groups).duplicated().to_numpy()


def _joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first.astype(np.int64) * (int(second.max()) + 2) + second + 1


def _repeats(codes: np.ndarray) -> bool:
    return np.bincount(codes + 1)[1:].max(initial=0) > 1


def _repeats_text(facts: Facts, name: str) -> str:
    cells = facts.reader.cells(name)
    return (
        f"'{name}' repeats, with {len(cells.values)} different values in {cells.counts.sum()} rows"
    )


def _intervals(facts: Facts, sign: str) -> InputError:
    return InputError(
        f"{facts.reader.table.name} has a row for each interval of follow-up (start/stop): {sign}. "
        "An analysis takes one row a patient, with the whole time, the last status and the "
        "covariates as they were at the start."
    )


def _only_last_has_event(facts: Facts, identifier: str, rows: np.ndarray) -> bool:
    table = pd.DataFrame({"id": facts.codes(identifier), "time": facts.time, "event": facts.event})
    table = table[rows & (table["id"] >= 0)]
    events = table[table["event"]]
    chance = -np.log10(table["id"].value_counts()[events["id"]]).sum()
    orders = [table]
    # Two eyes have that order of times by chance only, since they are censored together.
    if not table.duplicated(["id", "time"]).any():
        orders.append(table.sort_values("time"))
    return chance < -3 and any(
        not each["event"][each.duplicated("id", keep="last")].any() for each in orders
    )


def _may_be_start(facts: Facts, name: str) -> bool:
    start = facts.numbers(name)
    return bool((start <= facts.time).all() and (start < facts.time).mean() > 0.5)


def _recurs_as_time(facts: Facts, name: str) -> bool:
    start = facts.numbers(name)
    later = start[start > 0]
    return min(len(later), (start == 0).sum()) >= _FEW and np.isin(later, facts.time).mean() >= 0.9


def _continues(facts: Facts, starts: list[str], patient: np.ndarray) -> bool:
    """Whether a patient's later rows start when the row before stopped, or on the next day."""
    order = np.lexsort((facts.time, patient))
    later = (np.diff(patient[order]) == 0) & (patient[order][1:] >= 0)
    before, after = order[:-1][later], order[1:][later]
    gaps = (facts.numbers(name)[after] - facts.time[before] for name in starts)
    return len(after) > 1 and any(max(np.mean(gap == 0), np.mean(gap == 1)) >= 0.9 for gap in gaps)


def _keys(facts: Facts, identifier: str, rows: np.ndarray) -> list[str]:
    """The columns of few values that differ between one patient's rows."""
    patient = facts.codes(identifier)
    rows = rows & (patient >= 0)
    most, n_repeats = np.bincount(patient[rows]).max(), pd.Series(patient[rows]).duplicated().sum()
    keys = []
    for name in searched_columns(facts.reader, facts.roles):
        cells = facts.reader.cells(name)
        if 1 < len(cells.values) <= _MOST_ENDPOINTS and name != identifier:
            n_left = pd.Series(_joined(patient, facts.codes(name))[rows]).duplicated().sum()
            tells_apart = not n_left and len(cells.values) <= 2 * most
            if tells_apart or (n_left < 0.6 * n_repeats and _lists_endpoints(facts, name)):
                keys.append(name)
    return keys


def _names_endpoints(facts: Facts, key: str) -> bool:
    named = _ENDPOINT_NAME.search(" ".join(words(key))) is not None
    labels = facts.reader.value_labels(key)
    levels = (labels.get(cell) or level_text(cell) for cell in facts.reader.cells(key).values)
    return named or _lists_endpoints(facts, key) or any(map(names_endpoint, levels))


def _lists_endpoints(facts: Facts, key: str) -> bool:
    values = {level_text(cell).casefold() for cell in facts.reader.cells(key).values}
    return len(values & _ENDPOINTS) > 1 or key.casefold() == "paramcd"


def _orders_times(facts: Facts, identifier: str, key: str, rows: np.ndarray) -> bool:
    """Progression never comes after death, whereas either eye may fail first."""
    table = pd.DataFrame(
        {"id": facts.codes(identifier), "key": facts.codes(key), "time": facts.time}
    )
    table = table[rows & (table["id"] >= 0)].drop_duplicates(["id", "key"])
    times = table.pivot(index="id", columns="key", values="time").to_numpy()
    earlier = np.array([(times < column[:, None]).sum(axis=0) for column in times.T])
    return bool(((earlier >= 8) & (earlier / 20 >= earlier.T)).any())


def _where(facts: Facts, key: str) -> str:
    return "--where " + shlex.quote(f"{key}={min(facts.reader.texts(key).dropna())}")
