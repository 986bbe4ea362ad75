"""The summary of an analysis that is printed in a terminal."""

import textwrap
from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from pvrf_sim.analysis.results.main_table import main_table, median_entry
from pvrf_sim.analysis.results.primary import adjusting_method, primary_sentence
from pvrf_sim.analysis.results.shown import horizon_length, quantity
from pvrf_sim.analysis.results.wording import p_statement, rounded, time_decimals
from pvrf_sim.basics.text_table import aligned_lines
from pvrf_sim.methods.registry import method_label

_LINE_WIDTH = 100


def coding_text(column: str, coding: pd.DataFrame) -> str:
    """Which values of the status column were the event, and which were not."""

    def values(rows: pd.Series) -> str:
        return " or ".join(f"{value} ({n})" for value, n in coding["n"][rows].items()) or "none"

    event, competing = coding["event"], coding["competing"]
    middle = f"competing event: {values(competing)}; " if competing.any() else ""
    return f"Event: {column} = {values(event)}; {middle}censored: {values(~event & ~competing)}"


def headline(summary: Mapping[str, Any], coding: str, treatment: str) -> str:
    """The text that summarises an analysis in the terminal.

    ``summary`` comes from ``shown_summary``, and ``treatment`` is the treatment column's label.
    """
    follow_up = median_entry(summary["median_follow_up"], time_decimals(horizon_length(summary)))
    lines = [
        f"{summary['n']} patients, {summary['n_events']} events, "
        f"{summary['n_excluded']} rows excluded",
        coding,
        f"Median follow-up: {follow_up}",
        *_sampling_lines(summary),
        "",
        *textwrap.wrap(f"Primary result. {primary_sentence(summary, treatment)}", _LINE_WIDTH),
        "",
        *_table_lines(summary),
        "",
        f"Models{'' if summary['n_competing'] is None else ' of the time lost'}, cross-validated",
        *_method_lines(summary),
        *_balance_lines(summary),
        *_who_benefits(summary),
    ]
    lines += [f"Failed: {what}: {reason}" for what, reason in summary["failures"].items()]
    return "\n".join(lines)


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


def _table_lines(summary: Mapping[str, Any]) -> list[str]:
    table = main_table(summary)
    names = [f"{arm} (reference)" if arm == table.reference else arm for arm in table.arms]
    cells, titles = [["Estimate (95% CI)", *names]], {}
    for title, section in table.sections.items():
        titles[len(cells)] = f"{title}\n" if title else ""
        for row in section:
            cells.append([row.label, *(str(row.entries.get(arm, "")) for arm in table.arms)])
    lines = enumerate(_indented_table(cells))
    return [*(titles.get(number, "") + line for number, line in lines), *table.notes]


def _method_lines(summary: Mapping[str, Any]) -> list[str]:
    decimals, notes = time_decimals(horizon_length(summary)), []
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
    return [*_indented_table([row[: 4 if summary["contrast"] else 2] for row in table]), *notes]


def _who_benefits(summary: Mapping[str, Any]) -> list[str]:
    methods, lines = summary["methods"], []
    if (name := adjusting_method(summary)) and (groups := methods[name]["subgroup_contrasts"]):
        text = partial(_with_interval, time_decimals(horizon_length(summary)))
        is_lost = summary["n_competing"] is not None
        lines += [
            "",
            f"Subgroups, doubly robust ({method_label(name)}), not adjusted for their number",
            f"  Difference in {quantity(is_lost)}, {summary['contrast']}",
        ]
        lines += _indented_table(
            [[group, f"n = {row['n']}", text(row)] for group, row in groups.items()]
        )
        for title, test in methods[name]["subgroup_differences"].items():
            if test:
                lines.append(f"Test of a difference, {title}: p {p_statement(test['p_value'])}")
    if test := summary["heterogeneity_test"]:
        label, p_value = method_label(test["method"]), p_statement(test["p_value"])
        lines += ["", f"Test that {label} tells who benefits more: p {p_value}"]
    return lines


def _with_interval(decimals: int, entry: Mapping[str, Any] | None) -> str:
    if entry is None:
        return "n/a"
    estimate, lower, upper = (
        rounded(entry[part], decimals) for part in ("estimate", "lower", "upper")
    )
    if entry["lower"] is None:
        return f"{estimate} (no interval)"
    return f"{estimate} (95% CI {lower} to {upper}), p {p_statement(entry['p_value'])}"


def _indented_table(rows: list[list[str]]) -> list[str]:
    return [f"  {line}" for line in aligned_lines(rows)]
