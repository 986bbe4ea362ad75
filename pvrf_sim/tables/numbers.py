"""Numbers as people write them: with a decimal point or comma, and grouped thousands."""

import math
import re
from collections.abc import Iterable

MARKS = (".", ",")


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_QUALIFIED = re.compile(r"[<>≤≥~$€£]?=? ?[+-]?[0-9][0-9.,]* ?[^\d\s]{0,6}[23]?")


def parse_number(text: str, mark: str) -> float | None:
    """The value of ``text`` where ``mark`` is the decimal mark, or None if it is no number."""
    text = text.replace("−", "-")
    if _PATTERNS[mark].fullmatch(text):
        return float(text.translate(_TO_PYTHON[mark]))
    return math.inf if text.lstrip("+-").lower() in ("inf", "infinity") else None


def is_number(text: str) -> bool:
    return any(parse_number(text, mark) is not None for mark in MARKS)


def is_qualified_number(text: str) -> bool:
    """A number with a bound, currency or unit, such as <5 or 12 mm."""
    return _QUALIFIED.fullmatch(text) is not None


def marks_shown(texts: Iterable[str]) -> dict[str, str]:
    """Each decimal mark that some number can only have, with the first such number."""
    shown: dict[str, str] = {}
    for text in texts:
        if "." in text or "," in text:
            fitting = [mark for mark in MARKS if parse_number(text, mark) is not None]
            if len(fitting) == 1:
                shown.setdefault(fitting[0], text)
    return shown


def number_text(value: float) -> str:
    """One spelling for a number that names a level, whichever file type held it."""
    return f"{value + 0.0:.15g}"
