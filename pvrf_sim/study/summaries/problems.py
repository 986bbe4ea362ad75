"""A study's failures and warnings by cause, and its time by method."""

import re
from collections.abc import Iterator

import pandas as pd

from pvrf_sim.basics.text_table import TextTable
from pvrf_sim.study.replication.rows import FAILED, SHORT, WARNING

_MOST_CAUSES = 5
_NUMBERS = re.compile(r"(?<![\w.])(-?\d+(,\d{3})*(\.\d+)?(e[-+]?\d+)?(, | and | more)?)+")
_BETWEEN_WARNINGS = r"(?<=\.); "
_OUTCOMES = {FAILED: "failed", WARNING: "warned", SHORT: "ended before τ"}


def cause_table(rows: pd.DataFrame) -> TextTable:
    """Messages that differ only in their numbers are one cause. A fit may warn of several."""
    troubled = rows.loc[
        rows["status"].isin(_OUTCOMES), ["status", "method", "message", "replication"]
    ]
    n_rows = rows["method"].value_counts()
    lines = [
        [method, message, outcome, f"{count:,}", f"{count / n_rows[method]:.2%}", first]
        for status, outcome in _OUTCOMES.items()
        for method, own in troubled[troubled["status"] == status].groupby("method")
        for message, count, first in _causes(own)
    ]
    header = ["method", "cause, in one fit's words", "outcome", "fits", "share", "replication"]
    return TextTable("", header, [[str(each) for each in line] for line in lines], n_labels=3)


def time_table(rows: pd.DataFrame) -> TextTable:
    seconds = rows["seconds"].groupby(rows["method"]).agg(["count", "mean", "max", "sum"])
    lines = [
        [str(method), f"{count:,}", *map(_duration, times)]
        for method, count, *times in seconds.sort_values("sum", ascending=False).itertuples()
        if count
    ]
    return TextTable("", ["method", "fits", "mean", "longest", "in all"], lines)


def _causes(rows: pd.DataFrame) -> Iterator[tuple[str, int, object]]:
    """The commonest first, each with an example, its count and the example's replication."""
    messages = rows.groupby("message", sort=False)["replication"].agg(["size", "first"])
    parts = messages.index.str.split(_BETWEEN_WARNINGS, regex=True)
    messages = messages.reset_index(drop=True).assign(message=parts).explode("message")
    messages["kind"] = messages["message"].str.replace(_NUMBERS, "#", regex=True)
    once_each = messages.reset_index().drop_duplicates(["index", "kind"])
    causes = once_each.groupby("kind", sort=False)
    totals = causes.agg({"message": "first", "size": "sum", "first": "first"})
    totals = totals.sort_values("size", ascending=False, kind="stable")
    yield from totals.iloc[:_MOST_CAUSES].itertuples(index=False)
    if len(rest := totals.iloc[_MOST_CAUSES:]):
        yield f"Other causes: {len(rest):,}", rest["size"].sum(), ""


def _duration(seconds: float) -> str:
    for unit, length in (("h", 3600), ("min", 60), ("s", 1)):
        if seconds >= length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{1000 * seconds:.3g} ms"
