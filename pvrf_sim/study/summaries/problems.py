"""A study's failures and warnings by cause, and its time by method."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from pvrf_sim.basics.errors import OTHER
from pvrf_sim.basics.text_table import TextTable
from pvrf_sim.study.replication.rows import FAILED, KIND_SEPARATOR, SHORT, WARNING, column_name
from pvrf_sim.study.store.results import StoredStudy

_MOST_CAUSES = 5
_NUMBERS = re.compile(r"(?<![\w.])(-?\d+(,\d{3})*(\.\d+)?(e[-+]?\d+)?(, )?)+")
_OUTCOMES = {FAILED: "failed", WARNING: "warned", SHORT: "ended before τ"}


class Cause(NamedTuple):
    """One reason for failures or warnings, with the message and replication of an example."""

    message: str
    replication: int
    n_fits: int


class Problem(NamedTuple):
    """The fits of one method that have one status other than ``ok``."""

    method: str
    status: str
    n_fits: int
    n_rows: int
    """The total number of this method's fits, whatever their status."""
    causes: list[Cause]
    """The causes, commonest first. A fit that gave several kinds of warning counts for each."""


def problems(study: StoredStudy) -> Iterator[Problem]:
    rows = study.rows
    troubled = rows[rows["status"].isin(_OUTCOMES)]
    kinds = troubled[column_name("warning_kinds", study.manifest.metrics)].fillna("")
    troubled = troubled[["status", "method", "message", "replication"]].assign(kinds=kinds)
    n_rows = rows["method"].value_counts()
    for status in _OUTCOMES:
        for method, own in troubled[troubled["status"] == status].groupby("method"):
            yield Problem(str(method), status, len(own), n_rows[method], _causes(own))


def cause_table(study: StoredStudy) -> TextTable:
    lines = []
    for method, status, _, n_rows, causes in problems(study):
        shown = [(each.message, each.n_fits, str(each.replication)) for each in causes]
        if rest := causes[_MOST_CAUSES:]:
            others = f"Other causes: {len(rest):,}", sum(each.n_fits for each in rest), ""
            shown[_MOST_CAUSES:] = [others]
        lines += [
            [method, message, _OUTCOMES[status], f"{count:,}", f"{count / n_rows:.2%}", replication]
            for message, count, replication in shown
        ]
    header = ["method", "cause, in one fit's words", "outcome", "fits", "share", "replication"]
    return TextTable("", header, lines, n_labels=3)


def time_table(rows: pd.DataFrame) -> TextTable:
    seconds = rows["seconds"].groupby(rows["method"]).agg(["count", "mean", "max", "sum"])
    lines = [
        [str(method), f"{count:,}", *map(_duration, times)]
        for method, count, *times in seconds.sort_values("sum", ascending=False).itertuples()
        if count
    ]
    return TextTable("", ["method", "fits", "mean", "longest", "in all"], lines)


def _causes(rows: pd.DataFrame) -> list[Cause]:
    """Counts failed or warned fits by cause, commonest first. A warning's cause is its kind.

    Failures, other libraries' warnings and rows stored by earlier versions have no kind. They are
    grouped by message instead, ignoring any numbers in it.
    """
    distinct = rows.groupby(["kinds", "message"], sort=False)["replication"].agg(["size", "first"])
    # A fit with a single kind of warning comes first, since its message is the clearest example.
    found: dict[str, Cause] = {}
    for (kinds, message), n_fits, replication in sorted(
        distinct.itertuples(), key=lambda each: each[0][0].count(KIND_SEPARATOR)
    ):
        for kind in kinds.split(KIND_SEPARATOR):
            key = _NUMBERS.sub("#", message) if kind in ("", OTHER.name) else kind
            cause = found.get(key, Cause(message, replication, 0))
            found[key] = cause._replace(n_fits=cause.n_fits + n_fits)
    return sorted(found.values(), key=lambda cause: -cause.n_fits)


def _duration(seconds: float) -> str:
    for unit, length in (("h", 3600), ("min", 60), ("s", 1)):
        if seconds >= length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{1000 * seconds:.3g} ms"
