"""The files of SAS, Stata and SPSS."""

import codecs
import re
import tempfile
from collections.abc import Callable
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

import pandas as pd
import pyreadstat

from pvrf_sim.tables.dates import date_text
from pvrf_sim.tables.formats.compressed import inner_ending
from pvrf_sim.tables.formats.delimited import utf8_or_windows, warn_of_windows_text
from pvrf_sim.tables.formats.grid import choose_table, header_score
from pvrf_sim.tables.numbers import shortest_decimals
from pvrf_sim.tables.table import MAX_CELLS, MAX_ROWS, ReadOptions, Table, check_size

_DAY = 86400
_YEAR_1960, _YEAR_1582 = -3653 * _DAY, -141428 * _DAY


def _date(unit: float, origin: int) -> Callable[[float], str]:
    """A converter to ISO dates from counts of ``unit`` seconds since the Unix time ``origin``."""
    return lambda count: date_text(count * unit + origin)


def _duration(unit: float) -> Callable[[float], str]:
    """A converter from counts of ``unit`` seconds to text of the form hours:minutes:seconds."""

    def clock_text(count: float) -> str:
        minutes, seconds = divmod(round(abs(count) * unit, 0), 60)
        return f"{'-' * int(count < 0)}{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:02.0f}"

    return clock_text


def _period(letter: str, per_year: int) -> Callable[[float], str]:
    """A converter from Stata's count of periods since 1960 to text, such as 2020w7 for a week."""
    return lambda count: f"{1960 + count // per_year:.0f}{letter}{count % per_year // 1 + 1:.0f}"


# For each program, the display formats of dates and durations, each with its converter to text. A
# pattern must match the whole format, since user-defined ones such as DATEGRP may begin alike.
_Calendar = dict[str, Callable[[float], str]]
_WIDTH = r"[\d.]*"
_SAS_TIMES = r"DATETIME|DATEAMPM|MDYAMPM|DTDATE|DTMONYY|NLDATM[LMSWZ]?|EURDFDT|(IS|[BE])8601D[NTXZ]"
_SAS_DATES = (
    r"DATE|NLDATE[LMSW]?|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?|MONYY|YYMON|JULIAN"
    r"|W(EEK|ORD)DAT[EX]|EURDFD[DE]|(IS|[BE])8601DA"
)
_SAS: _Calendar = {
    rf"(?i)({_SAS_TIMES}){_WIDTH}": _date(1, _YEAR_1960),
    rf"(?i)({_SAS_DATES}){_WIDTH}": _date(_DAY, _YEAR_1960),
    rf"(?i)(TIME|TIMEAMPM|HHMM|MMSS|TOD|(IS|[BE])8601TM){_WIDTH}": _duration(1),
}
_STATA: _Calendar = {
    r"%-?tcHH.*": _duration(0.001),
    r"%-?t[cC].*": _date(0.001, _YEAR_1960),
    r"%-?t?d.*": _date(_DAY, _YEAR_1960),
    **{
        rf"%-?t{letter}.*": _period(letter, n)
        for letter, n in zip("wmqh", (52, 12, 4, 2), strict=True)
    },
}
_SPSS: _Calendar = {
    rf"([AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR){_WIDTH}": _date(1, _YEAR_1582),
    rf"[DM]?TIME{_WIDTH}": _duration(1),
}
# A SAS transport file consists of 80-byte records, and each data set begins with this header.
_RECORD, _MEMBER_HEADER = 80, re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8) +HEADER RECORD!{7}")

STATISTICAL_READERS: dict[str, tuple[Callable[..., Any], _Calendar]] = {
    ".sas7bdat": (pyreadstat.read_sas7bdat, _SAS),
    ".xpt": (pyreadstat.read_xport, _SAS),
    ".dta": (pyreadstat.read_dta, _STATA),
    ".sav": (pyreadstat.read_sav, _SPSS),
    ".zsav": (pyreadstat.read_sav, _SPSS),
}


def read_statistical(path: Path, options: ReadOptions) -> Table:
    """Reads a SAS, Stata or SPSS file. Declared missing values, such as Stata's .a, become NaN."""
    if inner_ending(path) != ".xpt" or len(members := _transport_members(path)) < 2:
        return _read_in_any_encoding(path, options)
    # The file is split, since pyreadstat would read a second data set as more rows of the first.
    with tempfile.TemporaryDirectory() as scratch:
        single, scores = Path(scratch, path.name), {}
        for name, content in members.items():
            single.write_bytes(content)
            _, header = pyreadstat.read_xport(str(single), metadataonly=True, encoding="iso8859-1")
            scores[name] = header_score(header.column_names, options.expected)
        single.write_bytes(members[choose_table(path.name, scores, options, "data set")])
        return _read_in_any_encoding(single, options)


def _transport_members(path: Path) -> dict[str, bytes]:
    """Each data set of a SAS transport file, under its name, as a transport file of its own."""
    raw, members = path.read_bytes(), dict[str, bytes]()
    headers = [each for each in _MEMBER_HEADER.finditer(raw) if each.start() % _RECORD == 0]
    for header, following in zip_longest(headers, headers[1:]):
        content = raw[header.start() : following and following.start()]
        # The name follows "SAS" in the third record; version 8 allows 32 characters.
        name = (
            content[2 * _RECORD + 8 :][: 32 if header[1] == b"V8" else 8].decode("latin-1").strip()
        )
        name = f"{name} ({len(members) + 1})" if name in members else name
        members[name] = raw[: headers[0].start()] + content
    return members


def _read_in_any_encoding(path: Path, options: ReadOptions) -> Table:
    if options.encoding:
        return _read(path, codecs.lookup(options.encoding).name.replace("_", "-"))
    try:
        return _read(path, None)
    except (UnicodeDecodeError, pyreadstat.ReadstatError):
        # Latin-1 preserves every byte, so each string can then be decoded in its own encoding.
        return _decoded_singly(_read(path, "iso8859-1"))


def _read(path: Path, encoding: str | None) -> Table:
    function, calendar = STATISTICAL_READERS[inner_ending(path)]
    # pyreadstat's date conversion is turned off, since one impossible date would make it fail.
    read = partial(function, str(path), encoding=encoding, disable_datetime_conversion=True)
    _, header = read(metadataonly=True)
    check_size(path.name, header.number_rows or 0, header.number_columns)
    # The size is limited while reading too, since a SAS transport file does not state its rows.
    frame, about = read(row_limit=min(MAX_ROWS, MAX_CELLS // max(header.number_columns, 1)) + 1)
    columns = {}
    for name, column in frame.items():
        if about.readstat_variable_types[name] != "string":
            width = about.variable_storage_width[name]
            # SAS truncates a number stored in under 8 bytes, so the original decimal is recovered.
            if calendar is _SAS and 2 < width < 8:
                column = pd.Series(shortest_decimals(column.to_numpy(float), 8 * width - 12))
            elif about.readstat_variable_types[name] == "float":
                column = column.astype("float32")
            column = _as_displayed(column, about.original_variable_types[name] or "", calendar)
        columns[name] = column
    descriptions = {name: text for name, text in about.column_names_to_labels.items() if text}
    return Table.numbered(
        path.name,
        pd.DataFrame(columns),
        value_labels=about.variable_value_labels,
        descriptions=descriptions,
    )


def _as_displayed(column: pd.Series, display: str, calendar: _Calendar) -> pd.Series:
    """A column of numbers as dates or durations, if its display format says that it holds them."""
    for pattern, convert in calendar.items():
        if re.fullmatch(pattern, display):
            numbers = column.astype(float)
            return numbers.map({each: convert(each) for each in numbers.dropna().unique().tolist()})
    return column


def _decoded_singly(table: Table) -> Table:
    """Decodes each text of a table that was read as Latin-1: as UTF-8, or else as Windows-1252."""
    guessed: list[str] = []

    def decoded(text: Any) -> Any:
        if not isinstance(text, str) or text.isascii():
            return text
        raw = text.encode("latin-1")
        if (result := utf8_or_windows(raw)).encode() != raw:
            guessed.append(result)
        return result

    cells = table.cells.apply(lambda each: each.map(decoded) if each.dtype.kind == "O" else each)
    labels = {
        decoded(name): {decoded(code): decoded(label) for code, label in labelled.items()}
        for name, labelled in table.value_labels.items()
    }
    cells = cells.rename(columns=decoded)
    # The warning precedes the decoding of the variable labels, since those alone need none.
    if guessed:
        warn_of_windows_text(table.name)
    descriptions = {decoded(name): decoded(text) for name, text in table.descriptions.items()}
    return Table(table.name, cells, value_labels=labels, descriptions=descriptions)
