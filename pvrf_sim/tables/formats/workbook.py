"""Excel and OpenDocument workbooks."""

from collections.abc import Iterator, Sequence
from itertools import count, islice
from pathlib import Path

from python_calamine import CalamineSheet, CalamineWorkbook

from pvrf_sim.basics.errors import InputError
from pvrf_sim.tables.formats.grid import (
    HEADER_SEARCH_ROWS,
    Row,
    choose_table,
    find_header,
    table_from_rows,
)
from pvrf_sim.tables.formats.xlsx_rewriting import readable_workbook
from pvrf_sim.tables.table import ReadOptions, Table, check_size


def read_workbook(path: Path, options: ReadOptions) -> Table:
    content, row_numbers = readable_workbook(path)
    # Given a stream, calamine detects the format from the content, not the file's extension.
    with CalamineWorkbook.from_filelike(content) as book:
        wanted = [name for name in book.sheet_names if name == options.sheet] or book.sheet_names
        sheets = {name: book.get_sheet_by_name(name) for name in wanted}
    scores = {
        name: find_header(list(islice(_rows(sheet), HEADER_SEARCH_ROWS)), options.expected)[1]
        for name, sheet in sheets.items()
    }
    name = choose_table(path.name, scores, options, "sheet")
    sheet, numbers = sheets[name], row_numbers.get(name, ())
    check_size(path.name, (len(numbers) or sheet.height) - 1, sheet.width)
    return table_from_rows(path.name, _rows(sheet, numbers), options.expected)


def _rows(sheet: CalamineSheet, numbers: Sequence[int] = ()) -> Iterator[Row]:
    # calamine starts at the sheet's first row even if that is empty, so rows count from 1.
    try:
        yield from zip(numbers or count(1), sheet.iter_rows() if sheet.height else [], strict=False)
    except OverflowError as error:
        raise InputError(
            f"The sheet '{sheet.name}' has a cell whose number is too large for its format, a "
            "duration. Clear that cell, or save the sheet as xlsx."
        ) from error
