"""Results as text: rounded numbers, and the short summary for a terminal."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd
from rich.cells import cell_len, set_cell_size

from pvrf_sim.analysis.estimates.fitting import FORESTS
from pvrf_sim.analysis.results.time_lost import in_shown_order, quantity
from pvrf_sim.methods.registry import method_label


def time_decimals(tau: float) -> int:
    """Enough decimals to show a thousandth of the horizon."""
    return max(1, 3 - math.floor(math.log10(tau)))


def rounded(value: float | None, decimals: int) -> str:
    if value is None or not math.isfinite(value):
        return "n/a"
    return f"{value:z.{decimals}f}"


def p_text(p_value: float | None) -> str:
    return "<0.001" if p_value is not None and p_value < 0.001 else rounded(p_value, 3)


def coding_text(column: str, coding: pd.DataFrame) -> str:
    """Which values of the status column were the event, and which were not."""

    def values(rows: pd.Series) -> str:
        return " or ".join(f"{value} ({n})" for value, n in coding["n"][rows].items()) or "none"

    event, competing = coding["event"], coding["competing"]
    middle = f"competing event: {values(competing)}; " if competing.any() else ""
    return f"Event: {column} = {values(event)}; {middle}censored: {values(~event & ~competing)}"


def headline(summary: Mapping[str, Any], coding: str) -> str:
    """``summary`` is as shown: with competing events, in terms of the time lost."""
    horizon = f"up to {summary['tau']:g} {summary['time_unit'] or ''}".rstrip()
    is_lost = summary["n_competing"] is not None
    lines = [
        f"{summary['n']} patients, {summary['n_events']} events, "
        f"{summary['n_excluded']} rows excluded",
        coding,
        *_sampling_lines(summary),
        "",
        f"{'Aalen-Johansen time lost to the event' if is_lost else 'Kaplan-Meier RMST'} {horizon}",
        *_arm_lines(summary),
        "",
        f"Models{' of the time lost' if is_lost else ''}, cross-validated",
        *_method_lines(summary),
        *_balance_lines(summary),
        *_who_benefits(summary),
    ]
    lines += [f"Failed: {what}: {reason}" for what, reason in summary["failures"].items()]
    return "\n".join(lines)


def featured_method(methods: Mapping[str, bool]) -> str:
    """As in the paper, the conditional forest; else the first that has Shapley values."""
    explained = [name for name, has_shapley_values in methods.items() if has_shapley_values]
    return next(name for name in (*FORESTS, *explained, *methods) if name in methods)


def _sampling_lines(summary: Mapping[str, Any]) -> list[str]:
    forms = {
        "entry": "Delayed entry: {column}, after time 0 in {n_late} rows",
        "weights": "Sampling weights: {column}, effective sample size {effective_size:.0f}",
        "cluster": "Clusters: {column}, {n_clusters} of them",
    }
    return [form.format(**summary[key]) for key, form in forms.items() if summary[key]]


def _balance_lines(summary: Mapping[str, Any]) -> list[str]:
    if not (balance := summary["balance"]):
        return []
    terms = [row for row in balance["terms"].values() if row["kind"] == "covariate"]
    before, after = (max(abs(row[key]) for row in terms) for key in ("before", "after"))
    sizes = ", ".join(f"{size:.0f} in {arm}" for arm, size in balance["effective_size"].items())
    return [
        "",
        f"Largest absolute standardised difference: {before:.2f}, and {after:.2f} after weighting",
        f"Effective sample size after weighting: {sizes}",
    ]


def _arm_lines(summary: Mapping[str, Any]) -> list[str]:
    text = partial(_with_interval, time_decimals(summary["tau"]))
    is_lost = summary["n_competing"] is not None
    logrank = partial(_logrank_row, "Cause-specific log-rank test" if is_lost else "Log-rank test")
    arms = [[arm, text(row, "rmst")] for arm, row in summary["kaplan_meier"].items()]
    for pair in summary["kaplan_meier_comparisons"]:
        sides = in_shown_order(pair["first"], pair["second"], is_lost)
        arms += [[" minus ".join(sides), text(pair["difference"])], *logrank(pair)]
    if summary["kaplan_meier_comparisons"] and (summary["weights"] or summary["cluster"]):
        arms.append(["Log-rank test", "left out, since it takes no weights or clusters"])
    if not (stratified := summary["stratified"]):
        return _aligned(arms)
    within = [[summary["contrast"], text(stratified["difference"])], *logrank(stratified)]
    return [*_aligned(arms), f"Stratified by {', '.join(stratified['columns'])}", *_aligned(within)]


def _logrank_row(title: str, comparison: Mapping[str, Any]) -> list[list[str]]:
    p_value = comparison["logrank"]["p_value"]
    return [] if p_value is None else [[title, f"p {p_statement(p_value)}"]]


def _method_lines(summary: Mapping[str, Any]) -> list[str]:
    decimals, notes = time_decimals(summary["tau"]), []
    table = [["Method", "root WRSS", f"{summary['contrast']}", "the same, doubly robust"]]
    for name, row in summary["methods"].items():
        label, robust = method_label(name), _with_interval(decimals, row["doubly_robust"])
        error, plain = rounded(row["wrss"] ** 0.5, decimals), rounded(row["contrast"], decimals)
        table.append([label, error, plain, robust])
        if row["weights"]:
            weights = (f"{member} {weight:.2f}" for member, weight in row["weights"].items())
            notes.append(f"Weights of {label}: {', '.join(weights)}")
        if outside := row["n_below_0"] + row["n_above_tau"]:
            notes.append(f"Predictions of {label} outside 0 to tau: {outside}")
    return [*_aligned([row[: 4 if summary["contrast"] else 2] for row in table]), *notes]


def _who_benefits(summary: Mapping[str, Any]) -> list[str]:
    methods, lines = summary["methods"], []
    explained = {name: bool(row["mean_absolute_shapley"]) for name, row in methods.items()}
    if methods and (groups := methods[name := featured_method(explained)]["subgroup_contrasts"]):
        text = partial(_with_interval, time_decimals(summary["tau"]))
        is_lost = summary["n_competing"] is not None
        lines += [
            "",
            f"Subgroups, doubly robust ({method_label(name)}), not adjusted for their number",
            f"  Difference in {quantity(is_lost)}, {summary['contrast']}",
        ]
        lines += _aligned([[group, f"n = {row['n']}", text(row)] for group, row in groups.items()])
        for title, test in methods[name]["subgroup_differences"].items():
            if test:
                lines.append(f"Test of a difference, {title}: p {p_statement(test['p_value'])}")
    if test := summary["heterogeneity_test"]:
        label, p_value = method_label(test["method"]), p_statement(test["p_value"])
        lines += ["", f"Test that {label} tells who benefits more: p {p_value}"]
    return lines


def _with_interval(decimals: int, entry: Mapping[str, Any] | None, key: str = "estimate") -> str:
    if entry is None:
        return "n/a"
    estimate, lower, upper = (rounded(entry[part], decimals) for part in (key, "lower", "upper"))
    if entry["lower"] is None:
        return f"{estimate} (no interval)"
    text = f"{estimate} (95% CI {lower} to {upper})"
    return f"{text}, p {p_statement(entry['p_value'])}" if "p_value" in entry else text


def p_statement(p_value: float | None) -> str:
    text = p_text(p_value)
    return text.replace("<", "< ") if text.startswith("<") else f"= {text}"


def _aligned(rows: list[list[str]]) -> list[str]:
    """By the cells of a terminal, of which a Chinese or Japanese letter takes two."""
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(set_cell_size, row, widths)).rstrip() for row in rows]
