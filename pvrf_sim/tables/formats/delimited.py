"""CSV and TSV files, in any usual encoding and with any usual separator."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from pvrf_sim.basics.errors import InputError, Severity, WarningKind
from pvrf_sim.tables.formats.grid import HEADER_SEARCH_ROWS, Row, find_header, table_from_rows
from pvrf_sim.tables.table import ReadOptions, Table

GUESSED_ENCODING = WarningKind("guessed_encoding", Severity.NOTICE)

_SEPARATORS = (",", ";", "\t", "|")
# The byte order marks. UTF-32's begins with UTF-16's, so it is tested first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[\r\n]')


def read_delimited(path: Path, options: ReadOptions) -> Table:
    text = _decode(path, options.encoding).rstrip("\x1a")
    if "\0" in text:
        raise InputError(
            f"{path.name} is not text, nor of a known type. Save it as CSV, xlsx or parquet, "
            "or give it its usual ending: .sas7bdat, .xpt, .dta, .sav or .rds."
        )
    separator = _find_separator(path.name, text, options)
    return table_from_rows(
        path.name, _rows(path.name, text, separator), options.expected, separator
    )


def _decode(path: Path, declared: str | None) -> str:
    raw = path.read_bytes()
    marked = next((codec for mark, codec in _MARKS.items() if raw.startswith(mark)), None)
    codec = marked or declared or _unmarked_encoding(path.name, raw)
    try:
        return raw.decode(codec)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path.name}, line {line}: this is not {codec} text. Save the file as UTF-8, "
            "or name its code page with --encoding (`encoding` in a config)."
        ) from error


def _unmarked_encoding(name: str, raw: bytes) -> str:
    start = raw[:400]
    for offset, codec in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > len(start) / 4 > start[1 - offset :: 2].count(0):
            return codec
    with suppress(UnicodeDecodeError):
        raw.decode("utf-8")
        return "utf-8"
    if b"\0" in raw:
        # Latin-1 decodes any bytes, so that the caller can then refuse the file as binary.
        return "latin-1"
    warn_of_windows_text(name)
    return "cp1252"


def utf8_or_windows(raw: bytes) -> str:
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def warn_of_windows_text(name: str) -> None:
    GUESSED_ENCODING.warn(
        f"{name} is not UTF-8, and was read as Windows-1252. If accented letters look wrong, "
        "name its code page with --encoding (`encoding` in a config)."
    )


def _find_separator(name: str, text: str, options: ReadOptions) -> str:
    if hint := _EXCEL_HINT.match(text):
        return hint[1]

    def score(separator: str) -> tuple[int, int]:
        rows: list[Row] = []
        # A wrong separator can make the quotes seem unbalanced, so that error is ignored here.
        with suppress(InputError):
            rows.extend(islice(_rows(name, text[: 2**20], separator), HEADER_SEARCH_ROWS))
        return find_header(rows, options.expected)[1]

    usual = max(_SEPARATORS, key=score)
    # Titles and labels hold spaces too, so a space is the separator only if no other one fits.
    return " " if score(usual)[0] == 0 and score(" ")[0] == len(options.expected) else usual


def _rows(name: str, text: str, separator: str) -> Iterator[Row]:
    if separator == " ":
        text = re.sub(r"(?m) +(?=\r?$)", "", text)
    # Strict parsing would refuse the harmless padding in `"a" ,"b"`.
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    # Equal cells share one string, so that a column's cells lie close together in memory.
    shared: dict[str, str] = {}
    number = 0
    try:
        for number, cells in enumerate(reader, start=1):
            _check_quotes(name, number, cells, separator)
            yield number, list(map(shared.setdefault, cells, cells))
    except csv.Error as error:
        raise InputError(f"{name}, row {number + 1}: {error}. Is a quote left open?") from error


def _check_quotes(name: str, number: int, cells: list[str], separator: str) -> None:
    """Refuses an unclosed quote, which would silently join the following rows into one cell."""
    for cell in cells:
        if "\n" in cell or "\r" in cell:
            swallowed = [line.count(separator) >= len(cells) - 1 for line in cell.splitlines()[1:]]
            if separator != " " and len(cells) > 1 and swallowed and all(swallowed):
                raise InputError(f"{name}, row {number}: a quote is opened and not closed.")
