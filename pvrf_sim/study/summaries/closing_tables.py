"""The tables printed at the end of ``pvrf-sim run``: the main measures, on a screen or two."""

from collections.abc import Iterator, Sequence

from pvrf_sim.basics.text_table import TextTable, as_plain
from pvrf_sim.study.performance.measures import Measure, Topic
from pvrf_sim.study.summaries.aggregation import RANKED_ERRORS
from pvrf_sim.study.summaries.captions import (
    EARLY_STOP_BIAS,
    count_range,
    horizon_label,
    hypothesis_notes,
    measure_label,
)
from pvrf_sim.study.summaries.laid_out_table import LaidOutTable
from pvrf_sim.study.summaries.method_aims import TIME_LOST
from pvrf_sim.study.summaries.sentences import in_sentence
from pvrf_sim.study.summaries.summary import Rows, Summary, any_has, by_method, grouped
from pvrf_sim.study.summaries.tables import MCSE_NOTE, design_name, entry, method_name

_MOST_LINES, _WIDEST = 80, 140
_HORIZONS_ACROSS = 5

Shown = tuple[Measure, str, Rows]
"""A measure, its heading, and the rows that are shown under that heading."""


def closing_tables(summary: Summary) -> Iterator[TextTable]:
    """The summary tables of each study, in the most detailed form that fits its share of lines.

    The first choice is one table per design, and the second is one table per measure with a line
    per design. Measures that still do not fit are shown only as their range over the designs.
    """
    studies = summary.studies()
    for study in studies:
        room = _MOST_LINES // len(studies)
        n_cases = len({row.case for row in study.rows})
        if n_cases < room:
            by_design = [table for cell in study.cells() for table in _design_tables(cell)]
            if n_cases == 1 or sum(map(_n_lines, by_design)) <= room:
                yield from by_design
                continue
        left = _fewest_measures(study)
        while left and n_cases < room:
            measure = left[0][0]
            rows = (row for each, _, rows in left if each is measure for row in rows)
            table = LaidOutTable(study.only(rows), [measure]).as_text()
            table = table._replace(title=f"{study.rows[0]['scenario']}: {table.title}")
            left_after = [each for each in left if each[0] is not measure]
            room -= _n_lines(table)
            if room < _n_lines(_range_table(study, left_after)) or _width(table) > _WIDEST:
                break
            yield table
            left = left_after
        if left:
            yield _range_table(study, left)


def _n_lines(table: TextTable) -> int:
    return len(as_plain(table).splitlines()) + 1 if table.rows else 0


def _width(table: TextTable) -> int:
    return max(map(len, as_plain(table._replace(title="", notes=())).splitlines()))


def _design_tables(cell: Summary) -> Iterator[TextTable]:
    """One design's measures, with a line for each method and the horizons across."""
    lost = f" for the {TIME_LOST}" if cell.rows[0]["competing"] else ""
    if any(row["test"].startswith("cause-specific") for row in cell.having("test").rows):
        lost += " (the log-rank test is cause-specific)"
    count = count_range(row["n"] + row["n_short"] for row in cell.rows)
    title = f"{design_name(cell)}: means{lost}, n = {count} ({MCSE_NOTE})"
    found = {(row["method"], horizon_label(row)): row for row in cell.rows}
    horizons = list(dict.fromkeys(horizon for _, horizon in found))
    for start in range(0, len(horizons), _HORIZONS_ACROSS):
        shown, lines = horizons[start : start + _HORIZONS_ACROSS], []
        for measure, heading, rows in _main_measures(cell):
            for at, (method, (first, *_)) in enumerate(by_method(rows).items()):
                values = [entry(found.get((method, tau)), measure.name) for tau in shown]
                lines.append(["" if at else heading, method_name(cell, first), *values])
        if lines:
            yield TextTable(title, ["", "method / tau", *shown], lines, 2, notes=_notes(cell))


def _range_table(study: Summary, measures: Sequence[Shown]) -> TextTable:
    lines = []
    for measure, heading, rows in measures:
        for at, own in enumerate(by_method(rows).values()):
            own = sorted(own, key=lambda row: row[measure.name])
            shown = (own[0], own[(len(own) - 1) // 2], own[-1])
            values = [entry(row, measure.name) for row in shown]
            lines.append(["" if at else heading, method_name(study, own[0]), *values])
    first = measures[0][0] if measures else study.measures["n"]
    name = study.csv_name(first)
    count = count_range(row["n"] + row["n_short"] for row in study.rows)
    title = (
        f"{study.rows[0]['scenario']}: range over {len({row.case for row in study.rows}):,} "
        f"combinations of design and horizon, n = {count} ({MCSE_NOTE})"
    )
    hint = f"For each combination, give the folder to `pvrf-sim summarize --measure {name}`."
    header = ["", "method", "lowest", "median", "highest"]
    return TextTable(title, header, lines, 2, notes=[*_notes(study), hint])


def _notes(summary: Summary) -> list[str]:
    has_margin = any(row["margin"] for row in summary.having("margin").rows)
    stops_early = any_has(summary.having("n_analyses").rows, "ate")
    return [*(hypothesis_notes(summary) if has_margin else ()), *[EARLY_STOP_BIAS] * stops_early]


def _fewest_measures(study: Summary) -> list[Shown]:
    """The main measures, without the prediction errors of a study that is about tests."""
    keeps_errors = study.is_about_predictions or not any_has(study.rows, "power")
    return [
        each for each in _main_measures(study) if keeps_errors or each[0].name not in RANKED_ERRORS
    ]


def _main_measures(summary: Summary) -> Iterator[Shown]:
    known = {each.name: each for each in summary.measures.values()}
    for measure in (known["rmse"], known["rmse_delta"], *summary.metrics):
        if rows := summary.having(measure.name).rows:
            yield measure, measure.label, rows
    power, tested = known["power"], summary.having("power").rows
    for label, rows in grouped(tested, lambda row: measure_label(power, [row])).items():
        yield power, in_sentence(label), rows
    # An estimate with no known truth is shown only where there is nothing else to show.
    if not summary.having("rmse", "rmse_delta", "power", *(m.name for m in summary.metrics)).rows:
        yield from _by_estimand(known["ate"], "contrast", summary.having("ate").rows)
    if with_intervals := summary.having("coverage").rows:
        yield from _by_estimand(known["ate_bias"], "bias", with_intervals)
        yield known["coverage"], "95% coverage", with_intervals
    if with_short := {row["method"] for row in summary.rows if row["n_short"]}:
        rows = [row for row in summary.having("short").rows if row["method"] in with_short]
        yield known["short"], known["short"].heading, rows
    if any_has(summary.rows, "n_analyses"):
        for measure in known.values():
            if measure.topic is Topic.COURSE:
                yield measure, f"mean {measure.heading}", summary.having(measure.name).rows


def _by_estimand(measure: Measure, name: str, rows: Rows) -> Iterator[Shown]:
    for own in grouped(rows, lambda row: row.estimand_words).values():
        words = own[0].estimand_words
        if own[0]["estimand"] == "rmst_difference" and not own[0]["competing"]:
            words = own[0]["direction"] if len(own) == len(rows) else words
        yield measure, f"{name}, {words.replace(TIME_LOST, 'time lost')}", own
