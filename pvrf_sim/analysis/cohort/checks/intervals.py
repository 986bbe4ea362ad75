"""Start/stop rows, which hold a piece of a patient's follow-up each."""

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.checks.facts import Facts
from pvrf_sim.analysis.cohort.checks.identifiers import can_identify, searched_columns
from pvrf_sim.basics.errors import InputError

_FEW = 5


def refuse_intervals(facts: Facts, identifiers: list[str], rows: np.ndarray) -> None:
    """Rows that start where another stopped, or of which only a patient's last has an event."""
    reader, searched = facts.reader, searched_columns(facts.reader, facts.roles)
    searched += [name for name, role in facts.roles.items() if role in ("entry", "cluster")]
    starts = [name for name in searched if _may_be_start(facts, name)]
    for name in identifiers:
        if _only_last_has_event(facts, name, rows) or _continues(facts, starts, facts.codes(name)):
            raise _intervals(facts, facts.repeats_text(name))
    if identifiers or not (starts := [name for name in starts if _recurs_as_time(facts, name)]):
        return
    candidates = [name for name in searched if can_identify(reader, name)]
    for name in sorted(candidates, key=lambda name: -len(reader.cells(name).values)):
        if _continues(facts, starts, facts.codes(name), at_least=_FEW):
            raise _intervals(facts, facts.repeats_text(name))
    for name in starts:
        start = _times(facts, name)[1:]
        if (start == facts.time[:-1])[start > 0].mean() >= 0.9:
            raise _intervals(facts, f"each row's '{name}' is 0 or the time of the row above")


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


def _times(facts: Facts, name: str) -> np.ndarray:
    is_entry = facts.roles.get(name) == "entry"
    return facts.entry if is_entry and facts.entry is not None else facts.numbers(name)


def _may_be_start(facts: Facts, name: str) -> bool:
    start = _times(facts, name)
    return bool((start <= facts.time).all() and (start < facts.time).mean() > 0.5)


def _recurs_as_time(facts: Facts, name: str) -> bool:
    start = _times(facts, name)
    later = start[start > 0]
    return min(len(later), (start == 0).sum()) >= _FEW and np.isin(later, facts.time).mean() >= 0.9


def _continues(facts: Facts, starts: list[str], patient: np.ndarray, at_least: int = 2) -> bool:
    """Whether a patient's later rows start when the row before stopped, or on the next day."""
    order = np.lexsort((facts.time, patient))
    later = (np.diff(patient[order]) == 0) & (patient[order][1:] >= 0)
    before, after = order[:-1][later], order[1:][later]
    gaps = (_times(facts, name)[after] - facts.time[before] for name in starts)
    return len(after) >= at_least and any(
        max(np.mean(gap == 0), np.mean(gap == 1)) >= 0.9 for gap in gaps
    )
