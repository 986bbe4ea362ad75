"""The default tables of a study: for each design, one table for each topic of the measures.

Empty lines, columns and tables are left out.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from pvrf_sim.basics.text_table import TextTable
from pvrf_sim.study.performance.measures import Topic, stops
from pvrf_sim.study.performance.monte_carlo import with_mcse
from pvrf_sim.study.summaries.captions import (
    cell_title,
    describe_test,
    horizon_label,
    hypothesis_notes,
    measure_label,
)
from pvrf_sim.study.summaries.method_aims import TIME_LOST
from pvrf_sim.study.summaries.sentences import in_sentence
from pvrf_sim.study.summaries.summary import Rows, Summary, SummaryRow, any_has, grouped

MCSE_NOTE = "Monte Carlo standard errors in brackets"

_COUNTS = {"n": "n", "n_failed": "failed"}
_TEST_COUNTS = {"test": "test", "n_tested": "n", "n_failed": "failed"}


def default_tables(summary: Summary) -> Iterator[TextTable]:
    """The tables that ``summarize`` prints without ``--measure``."""
    for name, tables in tables_by_design(summary, omit=[Topic.PRECISION]):
        for table in tables:
            yield table._replace(title=f"{name}: {table.title} ({MCSE_NOTE})")


def tables_by_design(
    summary: Summary, omit: Collection[Topic] = ()
) -> Iterator[tuple[str, list[TextTable]]]:
    """Each design's name and its tables, whose titles give only their subjects."""
    headings: dict[Topic | None, dict[str, str]] = {topic: {} for topic in (*Topic, None)}
    for each in summary.measures.values():
        if each.topic not in omit:
            headings[each.topic][each.name] = each.heading or in_sentence(each.label)
    for each in summary.metrics:
        headings[each.topic][each.name] = each.label
    for cell in summary.cells():
        tables = [*_estimation_tables(cell, headings), *_trial_tables(cell, headings)]
        yield design_name(cell), [table for table in tables if table.rows]


def design_name(cell: Summary) -> str:
    """The design's title, with the observed share of censoring where the config sets none."""
    parts = cell_title(cell, with_base=True)
    if not cell.rows[0].has("censoring") and (known := cell.having("censored").rows):
        fullest = max(known, key=lambda row: row["n"] + row["n_short"])
        parts.append(f"censored share {entry(fullest, 'censored')}")
    return ", ".join(parts)


def method_name(summary: Summary, row: SummaryRow) -> str:
    """The user's label, or else the name that the config and ``--methods`` use."""
    return summary.labels.get(row["method"], row["method"])


def entry(row: SummaryRow | None, column: str, decimals: int | None = None) -> str:
    """A table entry as text: the value, with its Monte Carlo standard error if it has one."""
    if row is None or not row.has(column):
        return "-"
    if column.endswith("_excess") and row["method"] == row[column.replace("excess", "best")]:
        return "best"
    if f"{column}_mcse" in row.values:
        return with_mcse(*row.estimate(column), decimals)
    if isinstance(row[column], float):
        return format(row[column], ".4g" if decimals is None else f"z.{decimals}f")
    return str(row[column])


def _estimation_tables(
    cell: Summary, headings: Mapping[Any, dict[str, str]]
) -> Iterator[TextTable]:
    """The errors of the predictions, and then the estimates of each estimand."""
    rows = cell.rows
    counts = _COUNTS | ({"n_short": "short"} if any(row["n_short"] for row in rows) else {})

    errors = headings[Topic.PREDICTIONS]
    scored = cell.having(*errors).rows
    if len({row["method"] for row in rows if row.has("rmse")}) < 2:
        errors = {name: text for name, text in errors.items() if not name.endswith("_excess")}
    # A method that never gave a result is listed too, so that its counts of failures are shown.
    listed = [r for r in rows if r in scored or (r["n"] == 0 and (scored or not r.has("power")))]
    subject = f"errors of the {TIME_LOST}," if rows[0]["competing"] else "errors"
    yield _table(f"{subject} on the test set", cell, listed, counts | errors)

    for words, own in grouped(cell.having("ate").rows, lambda row: row.estimand_words).items():
        is_contrast = own[0]["direction"] is not None
        subject = f"{'average contrast' if is_contrast else 'estimates'}, {words}"
        if any_has(own, "n_analyses"):
            subject += ", where an estimate at an early stop is biased"
        columns = {k: v for k, v in headings[Topic.ESTIMATES].items() if not _is_implied(k, own)}
        has_counts = all(row in listed for row in own)
        yield _table(subject, cell, own, columns if has_counts else counts | columns)
        if precision := headings[Topic.PRECISION]:
            yield _table(f"precision and standard errors, {words}", cell, own, precision)


def _is_implied(measure: str, rows: Rows) -> bool:
    """Whether a column is redundant: the mean given the bias, or ``rejection`` given power."""
    if measure == "ate":
        return any_has(rows, "ate_bias")
    with_intervals = (row for row in rows if row.has("rejection"))
    return measure == "rejection" and all(row["n_tested"] >= row["n"] for row in with_intervals)


def _trial_tables(cell: Summary, headings: Mapping[Any, dict[str, str]]) -> Iterator[TextTable]:
    """Tables of rejection rates, expected duration and size, and stopping probabilities."""
    if not (tested := cell.having("power").rows):
        return
    rate = in_sentence(measure_label(cell.measures["power"], tested))
    columns = _TEST_COUNTS | headings[Topic.TESTS] | {"power": rate}
    if not any(row["n_short"] for row in tested):
        del columns["short"], columns["power_if_estimable"]
    table = _table(f"{rate}, {describe_test(tested[0])}", cell, tested, columns)
    # The title suffices unless a margin or a further estimand makes the hypotheses differ.
    if any(row["margin"] or row["estimand"] not in (None, "rmst_difference") for row in tested):
        table = table._replace(notes=list(hypothesis_notes(cell)))
    yield table
    course = headings[Topic.COURSE]
    on_calendar = [row for row in tested if all(map(row.has, course))]
    yield _table("expected course of a trial", cell, on_calendar, course)
    yield _stopping_table(cell.having("n_analyses"))


def _stopping_table(cell: Summary) -> TextTable:
    lines = []
    for row in cell.rows:
        for stop in stops(row["n_analyses"]):
            look = f"{stop.look}{' (final)' * stop.is_final}"
            rejects, unrejected = entry(row, stop.efficacy.name), entry(row, stop.futility.name)
            others = ["-", unrejected] if stop.is_final else [unrejected, "-"]
            lines.append([horizon_label(row), method_name(cell, row), look, rejects, *others])
    header = ["tau", "method", "look", "rejects", "stops for futility", "ends without rejecting"]
    return TextTable("the chance of stopping at each look", header, lines, n_labels=3)


def _table(title: str, cell: Summary, rows: Rows, columns: Mapping[str, str]) -> TextTable:
    shown = [name for name in columns if any_has(rows, name)]
    lines = [
        [horizon_label(row), method_name(cell, row), *(entry(row, name) for name in shown)]
        for row in rows
    ]
    header = ["tau", "method", *(columns[name] for name in shown)]
    return TextTable(title, header, lines, n_labels=2 + ("test" in shown))
