"""A table of text, and its plain and Markdown forms."""

import re
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

_GAP = "  "
_NOTE_WIDTH = 100


class Span(NamedTuple):
    """A heading over several neighbouring columns."""

    text: str
    n_columns: int


class TextTable(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    n_labels: int = 1
    """The number of leading columns that hold names, and are aligned left."""
    spans: Sequence[Sequence[Span]] = ()
    """Further lines of the header, from the top down. Each covers the columns after the labels."""
    group_starts: Sequence[int] = ()
    """The indices of the rows that start a new group, each of which gets a gap above it."""
    notes: Sequence[str] = ()
    """Paragraphs under the table."""


def as_plain(table: TextTable) -> str:
    """The table as plain text for a terminal, with its columns aligned by spaces."""
    lines = [list(map(one_line, row)) for row in (table.header, *table.rows)]
    widths = _column_widths(lines)
    for spans in reversed(table.spans):
        for span, columns in spanned_columns(table, spans):
            room = sum(widths[at] + len(_GAP) for at in columns) - len(_GAP)
            widths[columns[0]] += max(0, display_width(one_line(span.text)) - room)
    header, *rows = (_GAP.join(_padded(row, widths, table.n_labels)).rstrip() for row in lines)
    rule = "-" * max(map(display_width, [header, *rows]))
    for start in reversed(table.group_starts):
        rows.insert(start, "")
    upper = [_plain_spans(table, spans, widths) for spans in table.spans]
    notes = [
        textwrap.fill(note, max(len(rule), _NOTE_WIDTH), break_on_hyphens=False)
        for note in table.notes
    ]
    return "\n".join([*filter(None, [table.title]), *upper, header, rule, *rows, *notes])


def as_markdown(table: TextTable) -> str:
    """The table in Markdown, with any spanning headings prefixed to each column's heading."""
    header = list(table.header)
    for spans in reversed(table.spans):
        for span, columns in spanned_columns(table, spans):
            for at in columns:
                header[at] = f"{span.text}: {header[at]}"
    escaped = [[_markdown(one_line(text)) for text in row] for row in (header, *table.rows)]
    widths = _column_widths(escaped)
    header, *rows = (_padded(row, widths, table.n_labels) for row in escaped)
    rule = ["-" * (n - 1) + ("-" if at < table.n_labels else ":") for at, n in enumerate(widths)]
    lines = (f"| {' | '.join(row)} |" for row in (header, rule, *rows))
    notes = (f"\n{_markdown(one_line(note))}" for note in table.notes)
    return "\n".join([f"**{_markdown(one_line(table.title))}**", "", *lines, *notes])


def spanned_columns(table: TextTable, spans: Sequence[Span]) -> list[tuple[Span, range]]:
    """Pairs each spanning heading of one header line with the indices of the columns under it."""
    found, start = [], table.n_labels
    for span in spans:
        found.append((span, range(start, start + span.n_columns)))
        start += span.n_columns
    return found


def one_line(text: str) -> str:
    return " ".join(text.split())


def aligned_lines(rows: Sequence[Sequence[str]]) -> list[str]:
    """Rows of text in left-aligned columns, with no header or rule."""
    widths = _column_widths(rows)
    return [_GAP.join(_padded(row, widths, len(row))).rstrip() for row in rows]


def display_width(text: str) -> int:
    """The text's width in a terminal, where an East Asian letter counts 2 and an accent 0."""
    if text.isascii():
        return len(text)
    letters = (each for each in text if not unicodedata.combining(each))
    return sum(2 if unicodedata.east_asian_width(each) in "WF" else 1 for each in letters)


def _column_widths(lines: Sequence[Sequence[str]]) -> list[int]:
    return [max(3, *map(display_width, column)) for column in zip(*lines, strict=True)]


def _padded(row: Sequence[str], widths: Sequence[int], n_labels: int) -> list[str]:
    paddings = (" " * (n - display_width(text)) for text, n in zip(row, widths, strict=True))
    return [
        text + padding if at < n_labels else padding + text
        for at, (text, padding) in enumerate(zip(row, paddings, strict=True))
    ]


def _plain_spans(table: TextTable, spans: Sequence[Span], widths: Sequence[int]) -> str:
    """A header line in which dashes on both sides of each heading show how far it reaches."""
    parts = [" " * width for width in widths[: table.n_labels]]
    for span, columns in spanned_columns(table, spans):
        text = one_line(span.text)
        spare = sum(widths[at] + len(_GAP) for at in columns) - len(_GAP) - display_width(text)
        left, right = ("-" * (n - 1) + " " * (n > 0) for n in (spare - spare // 2, spare // 2))
        parts.append(left + text + right[::-1])
    return _GAP.join(parts).rstrip()


def _markdown(text: str) -> str:
    """Escapes Markdown's syntax. An underscore inside a word is no emphasis, and stays."""
    return re.sub(r"([\\`*\[\]<>|$&~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", text)
