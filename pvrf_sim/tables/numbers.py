"""Parses numbers written with a decimal point or comma, and with thousands separators."""

import math
import re
from typing import NamedTuple, Self

import numpy as np


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_TO_ASCII = str.maketrans("−－．０１２３４５６７８９", "--.0123456789")
_RESPELT = re.compile(r"-?\d+[.,]0{1,2}|-?\d+[.,]0{4,}|-?\d+,\d\d?|-?\d(?:\.\d+)?[eE][+-]\d\d")
_QUALIFIED = re.compile(r"[<>≤≥~$€£]?=? ?[+-]?[0-9][0-9.,]* ?[^\d\s]{0,6}[23]?")


def parse_number(text: str, mark: str) -> float | None:
    """The value of ``text`` where ``mark`` is the decimal mark, or None if it is no number."""
    if not text.isascii():
        text = text.translate(_TO_ASCII)
    if _PATTERNS[mark].fullmatch(text):
        return float(text.translate(_TO_PYTHON[mark]))
    return math.inf if text.lstrip("+-").lower() in ("inf", "infinity") else None


def is_qualified_number(text: str) -> bool:
    """Whether a text is a number with a bound, currency or unit, such as <5 or 12 mm."""
    return _QUALIFIED.fullmatch(text) is not None


class Readings(NamedTuple):
    """A column's values parsed ``under`` each decimal mark, with NaN for a non-number."""

    under: dict[str, np.ndarray]

    @classmethod
    def of(cls, cells: np.ndarray) -> Self:
        point = [parse_number(cell, ".") if isinstance(cell, str) else cell for cell in cells]
        comma = [
            parse_number(cell, ",") if isinstance(cell, str) and {".", ","} & {*cell} else value
            for cell, value in zip(cells, point, strict=True)
        ]
        return cls({".": np.array(point, float), ",": np.array(comma, float)})

    @property
    def numeric(self) -> np.ndarray:
        return ~(np.isnan(self.under["."]) & np.isnan(self.under[","]))

    @property
    def unclear(self) -> np.ndarray:
        """Marks the numbers whose value depends on the decimal mark, such as 1,234."""
        return self.numeric & (self.under["."] != self.under[","])

    @property
    def marks_shown(self) -> dict[str, int]:
        """The decimal marks that some value needs to parse, each with the first such position."""
        only = {
            mark: self.numeric & np.isnan(self.under[other])
            for mark, other in ((".", ","), (",", "."))
        }
        return {mark: int(shown.argmax()) for mark, shown in only.items() if shown.any()}


def shortest_decimals(values: np.ndarray, bits: int) -> np.ndarray:
    """The shortest decimals that equal ``values`` to a precision of so many binary digits."""
    result, open_ = values.copy(), np.isfinite(values)
    for decimals in range(16):
        rounded = np.round(values[open_], decimals)
        close = np.abs(rounded - values[open_]) <= np.abs(values[open_]) * 2.0**-bits
        settled = np.flatnonzero(open_)[close]
        result[settled], open_[settled] = rounded[close], False
    return result


def without_single_precision(values: np.ndarray) -> np.ndarray:
    """Undoes the rounding of 4-byte floats, so that 1.7000000476837158 is 1.7 again."""
    wide = values.astype(float)
    if values.dtype.itemsize < 8:
        return shortest_decimals(wide, np.finfo(values.dtype).nmant + 1)
    if not (np.abs(wide) < 1e6).all() or (wide.astype(np.float32) != wide).any():
        return wide
    # The shortened values are used only if all have at most 6 digits, as typed numbers do. Longer
    # ones may have been exact, as 1/1024 is.
    typed = shortest_decimals(wide, 24)
    return typed if all(float(f"{value:.6g}") == value for value in typed) else wide


def number_text(value: float) -> str:
    """A number as the name of a level, spelt the same for every file type: 1.0 gives "1"."""
    return f"{value + 0.0:.15g}"


def level_text(cell: float | str) -> str:
    """A cell as the name of a level, with numbers in one spelling: 1.0 and 1,0 both give 1."""
    if not isinstance(cell, str):
        return number_text(cell)
    return number_text(float(cell.replace(",", "."))) if _RESPELT.fullmatch(cell) else cell
