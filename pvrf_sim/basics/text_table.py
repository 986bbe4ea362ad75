"""Writes tables of text as plain columns, Markdown or LaTeX."""

import re
from collections.abc import Sequence
from typing import NamedTuple


class TextTable(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    n_labels: int = 1
    """The leading columns that hold names, and are aligned left."""


_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
} | {character: f"\\{character}" for character in "&%$#_{}"}


def as_plain(table: TextTable) -> str:
    header, *rows = ("  ".join(row).rstrip() for row in _padded(table.n_labels, _lines(table)))
    rule = "-" * max(map(len, [header, *rows]))
    return "\n".join([*filter(None, [table.title]), header, rule, *rows])


def as_markdown(table: TextTable) -> str:
    escaped = [[_markdown(text) for text in row] for row in _lines(table)]
    header, *rows = _padded(table.n_labels, escaped)
    rule = [
        "-" * len(text) if at < table.n_labels else "-" * (len(text) - 1) + ":"
        for at, text in enumerate(header)
    ]
    lines = (f"| {' | '.join(row)} |" for row in (header, rule, *rows))
    return "\n".join([f"**{_markdown(table.title)}**", "", *lines])


def as_latex(table: TextTable) -> str:
    header, *rows = (" & ".join(map(_latex_cell, row)) + r" \\" for row in _lines(table))
    alignment = "l" * table.n_labels + "r" * (len(table.header) - table.n_labels)
    opening = [r"\begin{table}[!htbp]", r"\centering\footnotesize"]
    opening += [rf"\caption{{{_latex(table.title)}}}", rf"\begin{{tabular}}{{{alignment}}}"]
    body = [r"\hline", header, r"\hline", *rows, r"\hline"]
    return "\n".join([*opening, *body, r"\end{tabular}", r"\end{table}"])


def _lines(table: TextTable) -> list[list[str]]:
    return [[" ".join(text.split()) for text in row] for row in (table.header, *table.rows)]


def _padded(n_labels: int, rows: list[list[str]]) -> list[list[str]]:
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    return [
        [
            text.ljust(width) if at < n_labels else text.rjust(width)
            for at, (text, width) in enumerate(zip(row, widths, strict=True))
        ]
        for row in rows
    ]


def _markdown(text: str) -> str:
    # An underscore inside a word is no emphasis.
    return re.sub(r"([\\`*\[\]<>|$&~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", text)


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def _latex_cell(text: str) -> str:
    return re.sub(r"^-(?=\d)", "$-$", _latex(text))
