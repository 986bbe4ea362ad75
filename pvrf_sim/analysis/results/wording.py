"""Results as text: rounded numbers, and the short summary for a terminal."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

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
    decimals, unit = time_decimals(summary["tau"]), summary["time_unit"]

    def with_interval(entry: Mapping[str, Any] | None, key: str = "estimate") -> str:
        if entry is None:
            return "n/a"
        text = "{} (95% CI {} to {})".format(
            *(rounded(entry[part], decimals) for part in (key, "lower", "upper"))
        )
        return f"{text}, p {p_statement(entry['p_value'])}" if "p_value" in entry else text

    lines = [
        f"{summary['n']} patients, {summary['n_events']} events, "
        f"{summary['n_excluded']} rows excluded",
        coding,
        "",
        f"Kaplan-Meier RMST up to {summary['tau']:g} {unit or ''}".rstrip(),
    ]
    arms = [[arm, with_interval(row, "rmst")] for arm, row in summary["kaplan_meier"].items()]
    for pair in summary["kaplan_meier_comparisons"]:
        arms.append([f"{pair['first']} minus {pair['second']}", with_interval(pair["difference"])])
    methods = [["Method", "root WRSS", f"{summary['contrast']}", "doubly robust"]]
    for name, row in summary["methods"].items():
        error, plain = rounded(row["wrss"] ** 0.5, decimals), rounded(row["contrast"], decimals)
        methods.append([method_label(name), error, plain, with_interval(row["doubly_robust"])])
    width = 4 if summary["contrast"] else 2
    lines += [*_aligned(arms), "", "Models, cross-validated"]
    lines += _aligned([row[:width] for row in methods])
    for name, row in summary["methods"].items():
        if row["weights"]:
            weights = (f"{member} {weight:.2f}" for member, weight in row["weights"].items())
            lines.append(f"Weights of {method_label(name)}: {', '.join(weights)}")
    lines += [f"Failed: {what}: {reason}" for what, reason in summary["failures"].items()]
    return "\n".join(lines)


def p_statement(p_value: float | None) -> str:
    text = p_text(p_value)
    return text.replace("<", "< ") if text.startswith("<") else f"= {text}"


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
