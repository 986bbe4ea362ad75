"""The titles, captions and notes that a summary's tables, figures and report share."""

import math
from collections.abc import Iterable, Iterator, Sequence

from pvrf_sim.study.performance.measures import Measure, Topic
from pvrf_sim.study.summaries.dimensions import Dimension, censoring_title
from pvrf_sim.study.summaries.layout import fixed_conditions
from pvrf_sim.study.summaries.method_aims import TIME_LOST
from pvrf_sim.study.summaries.regions import exact_region
from pvrf_sim.study.summaries.sentences import joined
from pvrf_sim.study.summaries.summary import Rows, Summary, SummaryRow, by_method, grouped

EARLY_STOP_BIAS = (
    "An estimate at an early stop is biased, away from the null after a stop for efficacy. "
    "Intervals and p-values are not adjusted for the looks."
)


def cell_title(summary: Summary, with_censoring: bool = True, with_base: bool = False) -> list[str]:
    """The parts of a title that name the scenario, factor levels and setting of the first row.

    If a study's only setting has the default name "base", it is left out unless ``with_base``.
    """
    row = summary.rows[0]
    parts = [summary.dimensions["scenario"].levels[row["scenario"]]]
    parts += [f.condition(row.levels[f.name]) for f in summary.factors if f.name in row.levels]
    is_base_alone = list(summary.dimensions["setting"].levels) == ["base"] and not with_base
    if row["setting"] != f"{row['censoring']:.12g}" and not is_base_alone:
        parts.append(row["setting"])
    if with_censoring and row.has("censoring"):
        parts.append(censoring_title(row["censoring"]))
    return parts


def study_title(study: Summary, placed: Sequence[Dimension]) -> str:
    """The study's name and its constant factor levels, except for the dimensions in ``placed``."""
    scenario = study.dimensions["scenario"]
    name = scenario.levels[study.rows[0]["scenario"]]
    return ", ".join([name, *fixed_conditions(study, [scenario, *placed])])


def horizon_label(row: SummaryRow) -> str:
    """The horizon tau as text, followed by its quantile if it was given as one."""
    if math.isnan(row["tau_quantile"]):
        return f"{row['tau']:.12g}"
    return f"{row['tau']:.4g} ({row.levels['tau']})"


def count_range(counts: Iterable[int]) -> str:
    counts = list(counts)
    fewest, most = min(counts), max(counts)
    return f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"


def measure_label(measure: Measure, rows: Rows) -> str:
    """The measure's label, but a power is called a type I error where the null hypothesis holds."""
    if not measure.is_rejection_rate:
        return measure.label
    holds = {row["null_holds"] for row in rows if row.has(measure.name)}
    name = "Power" if holds <= {False} else "Type I error" if holds == {True} else "Rejection rate"
    return name + measure.label.removeprefix("Power")


def describe_test(row: SummaryRow) -> str:
    """Describes the rejection rule, such as "two-sided p < 0.05", for any method of the study."""
    level = f"{'overall ' * row.has('n_analyses')}p < {row['alpha']:g}"
    if row["alternative"] == "two_sided":
        return f"two-sided {level}"
    better, other = "BA" if row["alternative"] == "b_longer" else "AB"
    claim = "loses less time than" if row["competing"] else "lives longer than"
    return f"one-sided {level} that arm {better} {claim} arm {other}"


def hypothesis_notes(summary: Summary) -> Iterator[str]:
    """A sentence for each null hypothesis, with the methods that test it."""
    tested = summary.having("null_hypothesis").rows
    for words, rows in (groups := grouped(tested, lambda row: row["null_hypothesis"])).items():
        whose = f" of {_method_names(summary, rows, tested)}" if len(groups) > 1 else ""
        yield f"The null hypothesis{whose} is that {words}."


def measure_notes(summary: Summary, measures: Sequence[Measure]) -> Iterator[str]:
    """The notes that a table or figure of these measures needs in order to be read on its own."""
    rows, topics = summary.rows, {measure.topic for measure in measures}
    shown = summary.having(*(measure.name for measure in measures))
    if any(measure.is_of_estimand for measure in measures):
        yield from _estimand_notes(shown)
    if any(measure.is_rejection_rate for measure in measures):
        yield from _test_notes(shown.having("power"))
    if n_failed := sum(row["n_failed"] for row in rows):
        yield f"Failed fits left out: {n_failed:,}."
    if topics & {Topic.PREDICTIONS, Topic.ESTIMATES, Topic.PRECISION}:
        if n_short := sum(row["n_short"] for row in rows):
            yield f"Fits left out because follow-up ended before τ: {n_short:,}."
        if shown.having("n_analyses").rows:
            yield EARLY_STOP_BIAS
    if any(measure.name == "power" for measure in measures):
        most_short = max((row["short"] for row in shown.having("power").rows), default=0)
        if most_short > 0:
            yield f"Up to {100 * most_short:.3g}% ended before τ, and count as not rejecting."
    if Topic.PREDICTIONS in topics and any(row["competing"] for row in rows):
        yield f"With competing events, predictions are of the {TIME_LOST}."


def replication_count(rows: Rows, measures: Sequence[Measure]) -> str:
    """The number of replications behind these measures, or its range."""
    counts_trials = all(measure.topic in (Topic.TESTS, Topic.COURSE, None) for measure in measures)
    return count_range(
        row["n_tested"] or row["n"] + row["n_short"] if counts_trials else row["n"] for row in rows
    )


def _estimand_notes(summary: Summary) -> Iterator[str]:
    estimating = [row for row in summary.rows if row.estimand_words]
    for words, rows in (groups := grouped(estimating, lambda row: row.estimand_words)).items():
        whose = f" of {_method_names(summary, rows, estimating)}" if len(groups) > 1 else ""
        yield f"Estimand{whose}: {words}."


def _test_notes(tested: Summary) -> Iterator[str]:
    tests = grouped(tested.rows, describe_test)
    for test, rows in tests.items():
        studies = joined(list(dict.fromkeys(row["scenario"] for row in rows)))
        yield f"A trial{f' of {studies}' * (len(tests) > 1)} rejects with a {test}."
    yield from hypothesis_notes(tested)
    yield from _type_i_error_notes(tested)
    if any(row["competing"] for row in tested.rows):
        yield f"With competing events, contrasts are of the {TIME_LOST}."
    if any(row["test"].startswith("cause-specific") for row in tested.rows):
        yield "The log-rank test is cause-specific."


def _type_i_error_notes(tested: Summary) -> Iterator[str]:
    """Says which rejection rates are type I errors, if only some are."""
    if len({row["null_holds"] is True for row in tested.rows}) < 2:
        return
    by_place: dict[str, list[SummaryRow]] = {}
    for rows in by_method(tested.rows).values():
        if under_null := [row for row in rows if row["null_holds"]]:
            other = "throughout" if len(under_null) == len(rows) else "in some designs"
            by_place.setdefault(exact_region(under_null, tested.only(rows)) or other, []).extend(
                rows
            )
    for place, rows in by_place.items():
        is_of_all = len(rows) == len(tested.rows)
        whose = "" if is_of_all else f" of {_method_names(tested, rows, tested.rows)}"
        yield f"The rate{whose} is a type I error {place}."


def _method_names(summary: Summary, rows: Rows, among: Rows) -> str:
    """Lists the methods of these rows, adding the study's name where a method's is ambiguous."""
    own = {(row["scenario"], row["method"]) for row in rows}
    shared = {row["method"] for row in among if (row["scenario"], row["method"]) not in own}
    names = (
        summary.method_label(row) + f" in {row['scenario']}" * (row["method"] in shared)
        for row in rows
    )
    return joined(list(dict.fromkeys(names)), most=12)
