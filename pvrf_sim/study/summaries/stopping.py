"""When and why trials stopped, and how long and how large they were."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from pvrf_sim.simulation.setting import Setting
from pvrf_sim.study.replication.rows import column_name
from pvrf_sim.study.summaries.monte_carlo import Record, mean, share

COURSE = {"cutoff_time": "duration", "n_events": "events", "n_entered": "patients"}
"""The columns that describe a trial on the day it stopped, with their headings."""

EARLY_STOP_BIAS = (
    "An estimate at an early stop is biased, away from the null after a stop for efficacy. "
    "Intervals and p-values are not adjusted for the looks."
)


class Stop(NamedTuple):
    """A summary's columns for the chances of stopping at one look, with and without rejecting."""

    look: int
    is_final: bool
    efficacy: str
    futility: str


def stopping_measures(
    trials: pd.DataFrame, setting: Setting, is_tested: bool, metrics: Collection[str]
) -> Record:
    """``trials`` are one method's rows that did not fail."""
    record: Record = {}
    has_calendar = setting.accrual or setting.cutoff or setting.looks
    for name in COURSE:
        values = trials[column_name(name, metrics)]
        record |= mean(name, values if has_calendar else values.iloc[:0])
    if not (setting.looks and is_tested):
        return record
    look, rejected = (trials[column_name(name, metrics)] for name in ("look", "rejected"))
    record["n_analyses"] = len(setting.looks) + 1
    for stop in stops(record):
        record |= share(stop.efficacy, (look == stop.look) & (rejected == 1))
        record |= share(stop.futility, (look == stop.look) & (rejected == 0))
    return record


def stops(row: Mapping[Any, Any]) -> Iterator[Stop]:
    """For a row of a summary; none without looks. The last is the final analysis."""
    count = row.get("n_analyses", math.nan)
    for look in range(1, 0 if math.isnan(count) else int(count) + 1):
        futility = "not_rejected_at_end" if look == count else f"futility_at_{look}"
        yield Stop(look, look == count, f"efficacy_at_{look}", futility)


def has_looks(summary: pd.DataFrame) -> bool:
    return "n_analyses" in summary and bool(summary["n_analyses"].notna().any())
