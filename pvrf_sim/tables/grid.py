"""Finds the table in the rows of a text file or a worksheet."""

from collections.abc import Iterable, Sequence

import pandas as pd

from pvrf_sim.errors import InputError
from pvrf_sim.tables.table import Table, check_size, fold

HEADER_SEARCH_ROWS = 100

Row = tuple[int, Sequence[object]]
"""A row's number in the file, and its cells."""


def filled(cells: Sequence[object]) -> int:
    """The number of cells up to the last that is not blank."""
    width = len(cells)
    while width and not str(cells[width - 1]).strip():
        width -= 1
    return width


def header_score(cells: Sequence[object], expected: Iterable[str]) -> tuple[int, int]:
    """Higher for a likelier header: it holds the expected names, or else is the fullest row."""
    names = [fold(cell) for cell in cells]
    return sum(fold(name) in names for name in expected), sum(map(bool, names))


def find_header(rows: Sequence[Row], expected: Sequence[str]) -> tuple[int, tuple[int, int]]:
    """The position of the header among the rows, below any title, and its score."""
    scores = [header_score(cells, expected) for _, cells in rows[:HEADER_SEARCH_ROWS]]
    best = max(scores, default=(0, 0))
    return (scores.index(best) if scores else 0), best


def table_from_rows(
    name: str, rows: Iterable[Row], expected: Sequence[str], separator: str | None = None
) -> Table:
    kept: list[Row] = []
    n_cells = 0
    for row in rows:
        if filled(row[1]):
            kept.append(row)
            n_cells += len(row[1])
            check_size(name, len(kept) - 1, n_cells // len(kept))
    if not kept:
        raise InputError(f"{name} is empty.")
    position, _ = find_header(kept, expected)
    header, body = kept[position][1], kept[position + 1 :]
    width = len(header)
    for number, cells in body:
        _check_width(name, number, cells, header)
    frame = pd.DataFrame(
        [[*cells[:width], *[""] * (width - len(cells))] for _, cells in body],
        index=[number for number, _ in body],
        columns=pd.Index([_header_text(cell) for cell in header]),
        dtype=object,
    )
    unused = [not str(cell).strip() and not filled(frame.iloc[:, place].tolist())
              for place, cell in enumerate(header)]  # fmt: skip
    return Table(name, frame.loc[:, [not blank for blank in unused]], separator)


def _header_text(cell: object) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def _check_width(name: str, number: int, cells: Sequence[object], header: Sequence[object]) -> None:
    # Padding or cutting such a row could move values into the wrong column.
    if filled(cells) > len(header):
        cause = "A value may hold the separator without quotes, or the header may lack a name."
    elif len(cells) < filled(header):
        cause = "Complete the row, or delete it if it is a note; the file may also be cut short."
    else:
        return
    raise InputError(
        f"{name}, row {number}: {len(cells)} cells, but the header has {filled(header)}. {cause}"
    )
