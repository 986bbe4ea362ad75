"""Chooses an analysis' primary estimate, lists its failed checks, and states it in a sentence."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pvrf_sim.analysis.cohort.covariates import UNSUITABLE_COVARIATE
from pvrf_sim.analysis.estimates.unadjusted import SMALL_ARM
from pvrf_sim.analysis.results.shown import horizon_length
from pvrf_sim.analysis.results.wording import (
    first_sentence,
    p_statement,
    period_text,
    rounded,
    time_decimals,
)
from pvrf_sim.basics.errors import DataWarning, Severity
from pvrf_sim.methods.registry import method_label

UNADJUSTED, STRATIFIED, DOUBLY_ROBUST = "unadjusted", "stratified", "doubly_robust"


class PrimarySentence(NamedTuple):
    """The main result in words. The first three parts make one sentence."""

    opening: str
    estimate: str
    ending: str
    remarks: list[str]
    """Further sentences, on what the result does not show."""

    def __str__(self) -> str:
        return " ".join([f"{self.opening} {self.estimate} {self.ending}", *self.remarks])


def adjusting_method(summary: Mapping[str, Any]) -> str | None:
    """The first of the methods, in the order given, that has a doubly robust estimate."""
    return next((name for name, row in summary["methods"].items() if row["doubly_robust"]), None)


def primary_estimate(
    summary: Mapping[str, Any], checks: Mapping[str, list[DataWarning]]
) -> dict[str, Any]:
    """The primary estimate, which is chosen by the study's design and never by the results.

    ``checks`` has the warnings of each method under its label, and the general ones under "".
    """
    analysis, method, rule, results = _choice(summary)
    if summary["contrast"] is None:
        [arm] = summary["kaplan_meier"].values()
        interval, found = "wald", arm | {"estimate": arm["rmst"], "p_value": None}
    else:
        interval, found = leading_difference(results)
    failed = [*checks.get("", ()), *(checks.get(method_label(method), ()) if method else ())]
    failed = [
        check
        for check in failed
        if check.kind.severity < Severity.NOTICE and (method or check.kind != UNSUITABLE_COVARIATE)
    ]
    return {
        **{key: found[key] for key in ("estimate", "lower", "upper", "p_value")},
        "analysis": analysis,
        "method": method,
        "interval": interval,
        "rule": rule,
        "failed_checks": [
            check_summary(check) for check in sorted(failed, key=lambda each: each.kind.severity)
        ],
    }


def check_summary(check: DataWarning) -> dict[str, str]:
    """A warning as summary.json holds it."""
    text, severity = str(check), check.kind.severity.name.lower()
    return {"kind": check.kind.name, "severity": severity, "text": text[:1].upper() + text[1:]}


def leading_difference(comparison: Mapping[str, Any]) -> tuple[str, Mapping[str, Any]]:
    """The kind and values of the interval to report: permutation if there is one, else Wald."""
    permutation = comparison.get("permutation")
    if permutation and permutation["p_value"] is not None:
        return "permutation", permutation
    return "wald", comparison["difference"]


def _choice(summary: Mapping[str, Any]) -> tuple[str, str | None, str, Mapping[str, Any]]:
    """Chooses the primary analysis. Returns its kind, its method, the reason and its results."""
    if summary["contrast"] is None:
        return UNADJUSTED, None, "without a treatment, the estimate for all patients", {}
    method = adjusting_method(summary)
    if not summary["randomised"] and summary["covariates"] and method:
        rule = "without randomisation, the doubly robust difference by the first method listed"
        rule += " that did not fail" if summary["failures"] else ""
        robust = summary["methods"][method]["doubly_robust"]
        return DOUBLY_ROBUST, method, rule, {"difference": robust}
    design = "in a randomised trial" if summary["randomised"] else "with no adjusted estimate"
    if summary["stratified"]:
        rule = f"{design} with strata, the stratified difference"
        return STRATIFIED, None, rule, summary["stratified"]
    rule = f"{design}, the unadjusted difference"
    return UNADJUSTED, None, rule, summary["kaplan_meier_comparisons"][0]


def primary_sentence(shown: Mapping[str, Any], treatment: str) -> PrimarySentence:
    """States the primary result in words.

    ``shown`` comes from ``shown_summary``, and ``treatment`` is the treatment column's label.
    """
    primary, ending = shown["primary"], _qualification(shown["primary"]["failed_checks"])
    amount = "event-free time (RMST)" if shown["n_competing"] is None else "time lost to the event"
    opening, (size, interval) = (
        f"The mean {amount} {period_text(shown)} was",
        _in_words(shown, primary),
    )
    if shown["contrast"] is None:
        return PrimarySentence(opening, size, f"({interval}){ending}", [])
    pair = shown["kaplan_meier_comparisons"][0]
    arms = f"with {treatment} “{pair['first']}” than with “{pair['second']}”"
    adjustment = {
        UNADJUSTED: "" if shown["randomised"] else ", unadjusted",
        STRATIFIED: ", within strata",
        DOUBLY_ROBUST: ", adjusted for the covariates",
    }[primary["analysis"]]
    return PrimarySentence(
        opening, size, f"{arms}{adjustment} ({interval}){ending}", _remarks(shown)
    )


def _in_words(shown: Mapping[str, Any], found: Mapping[str, Any]) -> tuple[str, str]:
    """An estimate and its interval. A difference has "longer" or "shorter" in place of a sign."""
    decimals, unit = time_decimals(horizon_length(shown)), shown["time_unit"] or "time units"
    # A positive difference means that the first arm has a longer RMST, and so less time lost.
    words = (" longer", " shorter") if shown["n_competing"] is None else (" less", " more")

    def text(value: float, unit: str = "") -> str:
        if shown["contrast"] is None:
            return rounded(value, decimals) + unit
        return rounded(abs(value), decimals) + unit + words[value < 0]

    size = text(found["estimate"], f" {unit}")
    if found["lower"] is None:
        return size, "no bounded confidence interval"
    limits = found["lower"], found["upper"]
    lower, upper = map(text, reversed(limits) if shown["contrast"] and limits[1] < 0 else limits)
    kind = "permutation CI" if found["interval"] == "permutation" else "CI"
    test = "" if found["p_value"] is None else f"; p {p_statement(found['p_value'])}"
    return size, f"95% {kind} {lower} to {upper}{test}"


def _qualification(failed_checks: list[dict[str, str]]) -> str:
    """The end of the primary result's sentence, which names the most serious failed check."""
    if not failed_checks:
        return "."
    worst = failed_checks[0]
    is_serious = worst["severity"] == Severity.SERIOUS.name.lower()
    verdict = "failed a check and may be wrong" if is_serious else "needs caution"
    reason = first_sentence(worst["text"])
    if not reason[1:2].isupper():  # An acronym keeps its capital.
        reason = reason[:1].lower() + reason[1:]
    return f", but this estimate {verdict}{';' if ': ' in reason else ':'} {reason}"


def _remarks(shown: Mapping[str, Any]) -> list[str]:
    primary, remarks = shown["primary"], []
    if primary["lower"] is not None and primary["lower"] <= 0 <= primary["upper"]:
        remarks.append("The interval includes 0, so either arm may be the better one.")
    if not shown["randomised"]:
        unadjusted = "unrecorded" if primary["analysis"] == DOUBLY_ROBUST else "other"
        remarks.append(
            f"Treatment was not declared randomised, so {unadjusted} differences between the arms "
            "may bias this."
        )
    pair = shown["kaplan_meier_comparisons"][0]
    if "permutation" in pair and primary["interval"] != "permutation":
        interval, found = leading_difference(pair)
        remarks.append(f"An arm has under {SMALL_ARM} patients, so the interval may be too narrow.")
        if interval == "permutation":
            size, limits = _in_words(shown, {**found, "interval": interval})
            remarks.append(f"Unadjusted, it is {size} ({limits}).")
    if shown["n_competing"] is not None:
        remarks.append("Time lost also falls where more patients have a competing event.")
    return remarks
