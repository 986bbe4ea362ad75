"""Formats numbers and short phrases for both the HTML report and the terminal."""

import math
import re
from collections.abc import Mapping
from typing import Any


def time_decimals(tau: float) -> int:
    """The number of decimals that shows a thousandth of the horizon."""
    return max(1, 3 - math.floor(math.log10(tau)))


def rounded(value: float | None, decimals: int) -> str:
    if value is None or not math.isfinite(value):
        return "n/a"
    return f"{value:z.{decimals}f}"


def p_text(p_value: float | None) -> str:
    return "<0.001" if p_value is not None and p_value < 0.001 else rounded(p_value, 3)


def p_statement(p_value: float | None) -> str:
    text = p_text(p_value)
    return text.replace("<", "< ") if text.startswith("<") else f"= {text}"


def period_text(summary: Mapping[str, Any]) -> str:
    """The period that an RMST covers, such as "up to 36 months" or "from 6 to 36 months"."""
    start = f"from {summary['landmark']:.12g}" if summary["landmark"] else "up"
    return f"{start} to {summary['tau']:.12g} {summary['time_unit'] or 'time units'}"


def first_sentence(text: str) -> str:
    """The opening sentence of a warning, which states the problem without the remedy."""
    return re.split(r"(?<=[.?])\s+(?=[A-Z-])", text, maxsplit=1)[0].removesuffix(".") + "."
