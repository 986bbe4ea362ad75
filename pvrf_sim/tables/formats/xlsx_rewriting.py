"""Rewrites an xlsx file's sheets, so that the calamine library can read them.

calamine holds a sheet as a full rectangle, so one stray cell in a far corner would take gigabytes.
Empty rows and columns are therefore removed. calamine also fails on a duration of a billion days or
more, so such cells lose their format and stay numbers.
"""

import io
import re
import zipfile
from pathlib import Path
from xml.etree import ElementTree

from pvrf_sim.basics.errors import InputError
from pvrf_sim.tables.formats.grid import HEADER_SEARCH_ROWS
from pvrf_sim.tables.table import MAX_BYTES, MAX_CELLS

_MAX_UNPACKED_BYTES = 5 * MAX_BYTES
_SHEETS, _LINKS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
# Matches a cell's XML tag in four groups: the start, the column letters, the row number, the rest.
_CELL = re.compile(rb"""(<(?:\w+:)?c\s(?:[^<>]*?\s)?r=["'])([A-Z]{1,3})(\d{1,9})([^<>]*>)""")
_HUGE_VALUE = rb"v>-?(?:\d{10}|[\d.]+[eE]\+?\d)"
_FORMULA = rb"<(?:\w+:)?f\b[^<>]*>(?:[^<>]*</(?:\w+:)?f>)?"
_STYLE_OF_HUGE = re.compile(
    rb"""\ss=["']\d+["'](?=[^<>]*>(?:%s)?<(?:\w+:)?%s)""" % (_FORMULA, _HUGE_VALUE)
)


def readable_workbook(path: Path) -> tuple[io.BytesIO, dict[str, list[int]]]:
    """The rewritten workbook, and the original row numbers of each sheet that was compacted."""
    content = io.BytesIO(path.read_bytes())
    if not zipfile.is_zipfile(path):
        return content, {}
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path.name} unpacks to more than the limit of {_MAX_UNPACKED_BYTES >> 20} MiB. "
                "Save the one sheet that the analysis needs as CSV."
            )
        changed, numbers = {}, {}
        for sheet, member in _members(archive).items():
            xml = archive.read(member)
            if re.search(_HUGE_VALUE, xml):
                changed[member] = xml = _STYLE_OF_HUGE.sub(b"", xml)
            if closed := _without_gaps(xml):
                changed[member], numbers[sheet] = closed
        if changed:
            with zipfile.ZipFile(content := io.BytesIO(), "w") as copy:
                for member in dict.fromkeys(archive.namelist()):
                    copy.writestr(member, changed.get(member) or archive.read(member))
    content.seek(0)
    return content, numbers


def _members(archive: zipfile.ZipFile) -> dict[str, str]:
    """The member of the archive that holds each sheet."""
    present = set(archive.namelist())
    if not {_SHEETS, _LINKS} <= present:
        return {}
    links = ElementTree.fromstring(archive.read(_LINKS))
    targets = {link.get("Id"): re.sub("^/?(xl/)?", "xl/", link.get("Target", "")) for link in links}
    return {
        sheet.get("name", ""): targets[value]
        for sheet in ElementTree.fromstring(archive.read(_SHEETS)).iterfind(".//{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id") and targets.get(value) in present
    }


def _without_gaps(sheet: bytes) -> tuple[bytes, list[int]] | None:
    """The sheet without its empty rows and columns; None if it is compact enough as it is."""
    used_rows, used_columns = set(), set()
    for cell in _CELL.finditer(sheet):
        if not cell[4].endswith(b"/>"):
            used_columns.add(cell[2])
            used_rows.add(cell[3])
    rows, columns = sorted(used_rows, key=int), sorted(used_columns, key=_column_number)
    area = len(rows) * len(columns)
    if not area or int(rows[-1]) * _column_number(columns[-1]) <= min(2 * area + 10**4, MAX_CELLS):
        return None
    # A sheet above the size limit is only searched for its header, so all later rows are merged.
    last = len(rows) if area <= MAX_CELLS else HEADER_SEARCH_ROWS + 1
    new_row = {row: b"%d" % min(place, last) for place, row in enumerate(rows, start=1)}
    new_column = {column: _letters(place) for place, column in enumerate(columns, start=1)}

    def moved(cell: re.Match[bytes]) -> bytes:
        if cell[4].endswith(b"/>"):
            return b""
        return cell[1] + new_column[cell[2]] + new_row[cell[3]] + cell[4]

    return _CELL.sub(moved, sheet), list(map(int, rows))


def _column_number(letters: bytes) -> int:
    return 26 * _column_number(letters[:-1]) + letters[-1] - ord("A") + 1 if letters else 0


def _letters(number: int) -> bytes:
    return _letters((number - 1) // 26) + bytes([ord("A") + (number - 1) % 26]) if number else b""
