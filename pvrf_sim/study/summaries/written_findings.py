"""A study's main results in sentences, which claim only what Monte Carlo error cannot explain."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pvrf_sim.simulation.design import TREATMENT
from pvrf_sim.simulation.predictors import names_in
from pvrf_sim.study.performance.measures import NOMINAL_COVERAGE
from pvrf_sim.study.performance.monte_carlo import with_mcse
from pvrf_sim.study.replication.rows import WARNING
from pvrf_sim.study.summaries.captions import EARLY_STOP_BIAS, measure_label
from pvrf_sim.study.summaries.layout import conditions, further_dimensions
from pvrf_sim.study.summaries.problems import Problem
from pvrf_sim.study.summaries.rankings import ranking
from pvrf_sim.study.summaries.regions import exact_region
from pvrf_sim.study.summaries.sentences import joined
from pvrf_sim.study.summaries.significance import biased, off_nominal, worse_on_average
from pvrf_sim.study.summaries.summary import Rows, Summary, SummaryRow, any_has, by_method, grouped
from pvrf_sim.survival.estimands import LOG_HAZARD_RATIO

ATTENUATION = (
    "The true log hazard ratio is conditional on the covariates. The hazard ratio is not "
    "collapsible, so an estimate that leaves out a prognostic covariate lies nearer 0, even in a "
    "randomised trial: it estimates a marginal hazard ratio instead."
)
# A method's warnings are reported if, in some design, at least this share of its fits warned.
_NOTABLE_SHARE_WARNED = 0.25
_ERRORS = {"rmse": "Error of the predicted RMST", "rmse_delta": "Error of the individual contrast"}


class Finding(NamedTuple):
    subject: str
    sentences: list[str]
    """The main sentence, followed by the details."""


def findings(study: Summary, problems: Sequence[Problem] = ()) -> Iterator[Finding]:
    """The findings of one study, given its summary and its failures and warnings."""
    tested = study.having("power")
    under_null = tested.only(row for row in tested.rows if row["null_holds"])
    others = tested.only(row for row in tested.rows if not row["null_holds"])
    level, too_liberal = _level(under_null)
    coverage, too_narrow = _coverage(study.having("coverage_mcse"))

    errors = [(subject, _error(study, name)) for name, subject in _ERRORS.items()]
    power = _power(others, under_null, too_liberal, too_narrow)
    inference = [
        ("Type I error", level),
        (measure_label(study.measures["power"], others.rows), power),
        ("Interim looks", _looks(tested.having("n_analyses"))),
        *_estimates(study),
        ("Coverage", coverage),
    ]
    found = [("Warnings", _warnings(study, problems))]
    if study.is_about_predictions:
        found += errors + inference
    else:
        # In a study of tests, prediction errors are reported only if several models are compared.
        models = {row.method.method for row in study.having(*_ERRORS).rows}
        found += inference + errors * (len(models) > 1)
    return (Finding(subject, sentences) for subject, sentences in found if sentences)


def _is_attenuated(row: SummaryRow) -> bool:
    """Whether a log hazard ratio omits a prognostic covariate, in a design without confounding."""
    if names_in(row.cell.design.treatment.confounding):
        return False
    if row["estimand"] != LOG_HAZARD_RATIO.name or not row.has("ate_true") or not row["ate_true"]:
        return False
    prognostic, method = names_in(row.cell.design.effects) - {TREATMENT}, row.method
    if method.method == "logrank":
        return not prognostic <= set(method.params.get("strata", ()))
    return method.covariates is not None and not prognostic <= set(method.covariates)


def _warnings(study: Summary, problems: Sequence[Problem]) -> list[str]:
    methods_by_text: dict[str, list[str]] = {}
    all_rows = by_method(study.rows)
    for method, status, n_fits, n_rows, causes in problems:
        worst = max(all_rows[method], key=lambda row: row["n_warned"] / max(row["n"], 1))
        notable = min(max(2, _NOTABLE_SHARE_WARNED * worst["n"]), worst["n"])
        if status == WARNING and worst["n_warned"] >= notable:
            most, case = f"{worst['n_warned'] / worst['n']:.0%}", _case(study, worst)
            share = f"{n_fits / n_rows:.0%}" if 200 * n_fits > n_rows else "under 1%"
            in_worst = f", and in {most} of those with {case}" if case and most != share else ""
            text = f"{share} of the fits{in_worst}. The commonest cause: “{causes[0].message}”"
            methods_by_text.setdefault(text, []).append(study.method_label(worst))
    sentences = [f"{joined(names)} warned in {text}" for text, names in methods_by_text.items()]
    return [*sentences, "The results include the fits that warned."] if sentences else []


def _error(study: Summary, error: str) -> list[str]:
    # The reference model is given the true terms, so it is left out of the ranking.
    rivals = study.only(r for r in study.having(error).rows if r.method.method != "reference")
    if not rivals.rows:
        return []
    return ranking(rivals, error, "lowest RMSE") or [
        f"The RMSE was {_ranges(rivals, error, with_mcse)}."
    ]


def _level(under_null: Summary) -> tuple[list[str], Rows]:
    """The sentences on the type I error, and the rows of tests that reject too often."""
    if not (rows := under_null.rows):
        return [], []
    alpha, verdicts = rows[0]["alpha"], []
    nominal = f"the nominal {100 * alpha:.3g}%"
    _, liberal = off_nominal(rows, "power", "rejected", alpha)
    if liberal:
        verdicts.append(f"It is above {nominal} for {_counted(under_null, liberal)}.")

    partly_short = [row for row in rows if row["n_short"] and row.has("power_if_estimable")]
    _, if_estimable = off_nominal(partly_short, "power_if_estimable", "estimable", alpha)
    if hidden := [row for row in if_estimable if row not in liberal]:
        verdicts.append(
            f"Among the trials that had an estimate, it is above {nominal} for "
            f"{_counted(under_null, hidden)}: "
            f"{_ranges(under_null.only(hidden), 'power_if_estimable', _percent)}. The other trials "
            "ended before τ, and count as not rejecting."
        )

    def rejects(row: SummaryRow) -> np.ndarray:
        return row.replications("rejected") * row.replications("estimable")

    flagged = by_method([*liberal, *hidden])
    rates = worse_on_average([row for row in rows if row["method"] not in flagged], rejects, alpha)
    if rates:
        verdicts.append(
            f"On average over the cases it is above {nominal}: {_rates(under_null, rates)}."
        )
    shares = (
        "Where the null hypothesis holds, the share of trials that rejected it was "
        f"{_ranges(under_null, 'power', _percent)}."
    )
    verdicts = verdicts or [f"None exceeds {nominal} by more than Monte Carlo error."]
    return [*verdicts, shares], [*liberal, *hidden, *(r for r in rows if r["method"] in rates)]


def _coverage(covered: Summary) -> tuple[list[str], Rows]:
    """The sentences on coverage, and the rows of methods whose coverage is too low."""
    if not (rows := covered.rows):
        return [], []
    low, high = off_nominal(rows, "coverage", "ate_lower", NOMINAL_COVERAGE)
    verdicts = []
    if low:
        worst = _method_in_case(covered, min(low, key=lambda row: row["coverage"]))
        lowest = f"; the lowest was for {worst}" * (len(low) > 1)
        verdicts.append(f"It is too low for {_counted(covered, low)}{lowest}.")

    def misses(row: SummaryRow) -> np.ndarray:
        lower, upper = row.replications("ate_lower"), row.replications("ate_upper")
        return np.where(
            np.isnan(lower), np.nan, (row["ate_true"] < lower) | (upper < row["ate_true"])
        )

    flagged = by_method(low)
    others = [row for row in rows if row["method"] not in flagged]
    if rates := worse_on_average(others, misses, 1 - NOMINAL_COVERAGE):
        means = {method: (1 - rate, mcse) for method, (rate, mcse) in rates.items()}
        verdicts.append(f"On average over the cases it is too low: {_rates(covered, means)}.")
    if high:
        verdicts.append(f"It is higher than needed for {_counted(covered, high)}.")
    shares = _ranges(covered, "coverage", _percent)
    return [
        *(verdicts or ["It is within Monte Carlo error of 95%."]),
        f"The share of 95% intervals that covered the truth was {shares}.",
    ], [*low, *(row for row in rows if row["method"] in rates)]


def _power(tested: Summary, under_null: Summary, too_liberal: Rows, too_narrow: Rows) -> list[str]:
    """The sentences on power. Tests with inflated type I error or low coverage are not ranked."""
    if not tested.rows:
        return []
    with_level = by_method(under_null.rows)
    liberal = _near_inflated_levels(tested, under_null, too_liberal)
    # Low coverage counts against a test only if no null design shows its type I error, and only
    # without interim looks, which lower the coverage of a valid test too.
    doubted = {row["method"] for row in too_narrow} - set(with_level)
    narrow = [
        row
        for row in tested.rows
        if row["method"] in doubted
        and not row.has("n_analyses")
        and row["coverage"] + row["coverage_mcse"] < NOMINAL_COVERAGE
    ]
    invalid = {*liberal, *narrow}
    valid = [row for row in tested.rows if row not in invalid]

    sentences, groups = [], _testing_alike(valid)
    for words, rows in groups.items():
        ranked = ranking(tested.only(rows), "rejected", "highest power")
        sentences += (
            [f"Tests of the {words}: {' '.join(ranked)}"] if ranked and len(groups) > 1 else ranked
        )
    shares = _ranges(tested, "power", _percent)
    sentences.append(f"The share of trials that rejected the null hypothesis was {shares}.")
    for rows, reason in (
        (liberal, "the type I error is too high"),
        (narrow, "coverage is too low"),
    ):
        if rows:
            sentences.append(
                f"That does not count as power for {_counted(tested, rows)}: {reason}."
            )
    if len(groups) > 1:
        sentences.append("Tests of different estimands or margins are not ranked together.")
    unchecked = [
        tested.method_label(rows[0])
        for name, rows in by_method(valid).items()
        if name not in with_level and not any_has(rows, "coverage")
    ]
    if unchecked and len(by_method(tested.rows)) > 1:
        sentences.append(
            f"No design is known to be null for {joined(unchecked)}, so the level was not checked."
        )
    return sentences


def _near_inflated_levels(tested: Summary, under_null: Summary, too_liberal: Rows) -> Rows:
    """The power results to discount, since type I error is inflated in the nearest null design.

    A test may be too liberal in small trials only, and its power in large ones then counts. The
    nearest null designs are those that differ in the fewest factors. A type I error counts as
    inflated if it is more than one Monte Carlo standard error above alpha.
    """
    dimensions = list(tested.dimensions.values())
    found = []
    for method in by_method(too_liberal):
        null_rows = by_method(under_null.rows)[method]
        levels = np.array([row.levels_in(dimensions) for row in null_rows], dtype=object)
        rates = np.array([row.estimate("power_if_estimable") for row in null_rows])
        is_inflated = rates[:, 0] - rates[:, 1] > null_rows[0]["alpha"]
        for row in by_method(tested.rows).get(method, []):
            distance = (levels != np.array(row.levels_in(dimensions), dtype=object)).sum(axis=1)
            found += [row] * bool(is_inflated[distance == distance.min()].any())
    return found


def _testing_alike(rows: Rows) -> Mapping[str, Rows]:
    """Groups the tests whose power is comparable: those with the same estimand and margin.

    Tests without an estimand, such as the log-rank test, join the group that has no margin. If
    there are several such groups or none, they form a group of their own.
    """
    groups = grouped([row for row in rows if row.estimand_words], _estimand_and_margin)
    if pure_tests := [row for row in rows if not row.estimand_words]:
        joinable = [words for words, own in groups.items() if not own[0]["margin"]]
        groups.setdefault(joinable[0] if len(joinable) == 1 else "hazards", []).extend(pure_tests)
    return groups


def _estimand_and_margin(row: SummaryRow) -> str:
    return row.estimand_words + f", with margin {row['margin']:.4g}" * bool(row["margin"])


def _looks(with_looks: Summary) -> list[str]:
    if not with_looks.rows:
        return []
    events = _ranges(with_looks, "n_events", lambda *estimate: f"{with_mcse(*estimate)} events")
    bias = [EARLY_STOP_BIAS] * any_has(with_looks.rows, "ate")
    return [f"A trial stopped after a mean of {events}.", *bias]


def _estimates(study: Summary) -> Iterator[tuple[str, list[str]]]:
    """For each estimand, the methods' bias, or their mean estimates where the truth is unknown."""
    for own in study.having("ate_mcse").split(lambda row: row.estimand_words):
        words, known = own.rows[0].estimand_words, own.having("ate_bias")
        if known.rows:
            attenuation = [ATTENUATION] * any(map(_is_attenuated, known.rows))
            yield f"Bias ({words})", _bias(known) + attenuation
        if unknown := [row for row in own.rows if not row.has("ate_bias")]:
            n_cases = len({row.case for row in unknown})
            place = f" in {n_cases:,} of the cases" if known.rows else ""
            means = _ranges(own.only(unknown), "ate", _signed_estimate)
            text = f"The truth is not known{place}, so neither is bias or coverage."
            yield f"Estimates ({words})", [text, f"The mean estimate was {means}."]


def _bias(study: Summary) -> list[str]:
    if not (rows := biased(study.rows)):
        return ["No method had a bias that these replications can tell from 0."]
    worst = max(rows, key=lambda row: abs(row["ate_bias"]))
    truth = f"{round(worst['ate_true'], 12) + 0.0:.3g}".replace("-", "−")
    size = _signed_estimate(*worst.estimate("ate_bias"))
    largest = f"{size} for {_method_in_case(study, worst)}, against a true value of {truth}."
    if len(rows) == 1:
        return [f"It was {largest}"]
    return [f"The largest was {largest}", f"There was bias for {_counted(study, rows)}."]


def _ranges(summary: Summary, measure: str, shown: Callable[[float, float], str]) -> str:
    """Lists each method's value of a measure in words, or its range over the designs."""
    parts = []
    for rows in by_method(summary.rows).values():
        ends = (end(rows, key=lambda row: row[measure]) for end in (min, max))
        texts = dict.fromkeys(shown(*row.estimate(measure)) for row in ends)
        parts.append(f"{' to '.join(texts)} for {summary.method_label(rows[0])}")
    return joined(parts, most=9)


def _rates(summary: Summary, rates: Mapping[str, tuple[float, float]]) -> str:
    labels = summary.dimensions["method"].levels
    return joined([f"{_percent(*rate)} for {labels[method]}" for method, rate in rates.items()])


def _counted(summary: Summary, found: Rows) -> str:
    """Lists the methods in ``found``, each with how many and which designs are affected."""
    parts, all_rows = [], by_method(summary.rows)
    for method, rows in sorted(by_method(found).items(), key=lambda item: -len(item[1])):
        n_cases = len(all_rows[method])
        detail = "both cases" if n_cases == 2 else f"all {n_cases:,} cases"
        if len(rows) < n_cases:
            place = exact_region(rows, summary.only(all_rows[method]))
            detail = f"{len(rows):,} of {n_cases:,} cases" + f", {place}" * bool(place)
        parts.append(summary.method_label(rows[0]) + f" ({detail})" * (n_cases > 1))
    return joined(parts)


def _case(summary: Summary, row: SummaryRow) -> str:
    """Describes the factor levels that distinguish a row's design and horizon from the others."""
    dimensions = further_dimensions(summary, [summary.dimensions["method"]])
    return ", ".join(conditions(dimensions, row.levels_in(dimensions)))


def _method_in_case(summary: Summary, row: SummaryRow) -> str:
    case = _case(summary, row)
    return summary.method_label(row) + f" ({case})" * bool(case)


def _percent(share: float, mcse: float) -> str:
    return with_mcse(100 * share, 100 * mcse).replace(" (", "% (")


def _signed_estimate(value: float, mcse: float) -> str:
    return with_mcse(value, mcse).replace("-", "−")
