"""Finds the table in the rows of a text file or a worksheet."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from pvrf_sim.basics.errors import InputError, Severity, WarningKind, listing, suggestion
from pvrf_sim.tables.table import ROW_NAMES, ReadOptions, Table, check_size, fold

GUESSED_ROW_NAMES = WarningKind("guessed_row_names", Severity.NOTICE)

HEADER_SEARCH_ROWS = 100

Row = tuple[int, Sequence[object]]
"""A row's number in the file, and its cells."""


def filled(cells: Sequence[object]) -> int:
    """The length of a row without its trailing empty cells."""
    width = len(cells)
    while width and not str(cells[width - 1]).strip():
        width -= 1
    return width


def header_score(cells: Sequence[object], expected: Iterable[str]) -> tuple[int, int]:
    """Scores a row as a possible header, by its numbers of expected names and non-empty cells."""
    names = [fold(cell) for cell in cells]
    return sum(fold(name) in names for name in expected), sum(map(bool, names))


def find_header(rows: Sequence[Row], expected: Sequence[str]) -> tuple[int, tuple[int, int]]:
    """The position of the header among the rows, below any title, and its score."""
    scores = [header_score(cells, expected) for _, cells in rows[:HEADER_SEARCH_ROWS]]
    best = max(scores, default=(0, 0))
    places = [place for place, score in enumerate(scores) if score == best]
    # Comment lines above the header may repeat the column names, so other rows are preferred.
    return min(places, key=lambda place: _is_comment(rows[place][1]), default=0), best


def choose_table(
    name: str, scores: Mapping[str, tuple[int, int]], options: ReadOptions, kind: str
) -> str:
    """Which of a file's tables to read, by the score of each one's header."""
    if options.sheet is not None:
        if options.sheet not in scores:
            advice = suggestion(options.sheet, scores)
            raise InputError(f"{name} has no {kind} '{options.sheet}'. {advice}")
        return options.sheet
    fitting = [table for table, (found, _) in scores.items() if found == len(options.expected)]
    if len(fitting) > 1:
        raise InputError(
            f"{name} has the columns {listing(options.expected)} in several {kind}s: "
            f"{listing(fitting)}. Choose one with --sheet (`sheet` in a config)."
        )
    return max(scores, key=lambda table: scores[table])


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
    if filled(header) > 1:
        body = [row for row in body if not (_is_comment(row[1]) and len(row[1]) == 1)]
    if _has_row_names(name, header, body):
        header = [ROW_NAMES, *header]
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


def _is_comment(cells: Sequence[object]) -> bool:
    return bool(cells) and str(cells[0]).startswith("#")


def _has_row_names(name: str, header: Sequence[object], body: Sequence[Row]) -> bool:
    """Whether the header is one cell short because R's write.table wrote row names."""
    if not body or any(len(cells) != len(header) + 1 for _, cells in body):
        return False
    names = [str(cells[0]) for _, cells in body]
    if len(set(names)) < len(names) or all(filled(cells) <= len(header) for _, cells in body):
        return False
    if names != [str(number + 1) for number in range(len(names))]:
        GUESSED_ROW_NAMES.warn(
            f"in {name} the header is one cell short, so each row's first cell was taken as R's "
            f"row name ({listing(names, 3)}). If the header lacks another name, add it."
        )
    return True


def _header_text(cell: object) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def _check_width(name: str, number: int, cells: Sequence[object], header: Sequence[object]) -> None:
    # A row of the wrong length is refused, since padding or cutting it could misplace values.
    if filled(cells) > len(header):
        cause = "A value may hold the separator without quotes, or the header may lack a name."
    elif len(cells) < filled(header):
        cause = "Complete the row, or delete it if it is a note; the file may also be cut short."
    else:
        return
    raise InputError(
        f"{name}, row {number}: {len(cells)} cells, but the header has {filled(header)}. {cause}"
    )
