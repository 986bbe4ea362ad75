"""Excel and OpenDocument workbooks."""

import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from python_calamine import CalamineSheet, CalamineWorkbook

from pvrf_sim.errors import InputError, listing, suggestion
from pvrf_sim.tables.grid import HEADER_SEARCH_ROWS, Row, find_header, table_from_rows
from pvrf_sim.tables.table import MAX_BYTES, ReadOptions, Table, check_size

_MAX_UNPACKED_BYTES = 5 * MAX_BYTES


def read_workbook(path: Path, options: ReadOptions) -> Table:
    _check_unpacked_size(path)
    # Given a stream, the library goes by the content and not by the file's ending.
    with path.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as book:
        if options.sheet is not None and options.sheet not in book.sheet_names:
            advice = suggestion(options.sheet, book.sheet_names)
            raise InputError(f"{path.name} has no sheet '{options.sheet}'. {advice}")
        names = book.sheet_names if options.sheet is None else [options.sheet]
        sheet = _choose_sheet(path.name, [book.get_sheet_by_name(name) for name in names], options)
        check_size(path.name, sheet.height - 1, sheet.width)
        return table_from_rows(path.name, _rows(sheet), options.expected)


def _check_unpacked_size(path: Path) -> None:
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path.name} unpacks to more than the limit of {_MAX_UNPACKED_BYTES >> 20} MiB. "
                "Save the one sheet that the analysis needs as CSV."
            )


def _rows(sheet: CalamineSheet) -> Iterator[Row]:
    # The library starts at the sheet's first row, even where that is blank.
    return enumerate(sheet.iter_rows() if sheet.height else [], start=1)


def _choose_sheet(name: str, sheets: list[CalamineSheet], options: ReadOptions) -> CalamineSheet:
    scores = [
        find_header(list(islice(_rows(sheet), HEADER_SEARCH_ROWS)), options.expected)[1]
        for sheet in sheets
    ]
    fitting = [
        sheet.name
        for sheet, (found, _) in zip(sheets, scores, strict=True)
        if found == len(options.expected)
    ]
    if len(fitting) > 1:
        raise InputError(
            f"{name} has the columns {listing(options.expected)} on several sheets: "
            f"{listing(fitting)}. Choose one with `sheet` in an analysis config."
        )
    return sheets[scores.index(max(scores))]
