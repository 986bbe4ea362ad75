"""The files of SAS, Stata and SPSS."""

import codecs
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyreadstat

from pvrf_sim.tables.dates import date_text
from pvrf_sim.tables.formats.compressed import inner_ending
from pvrf_sim.tables.formats.delimited import point_out_windows_text, utf8_or_windows
from pvrf_sim.tables.numbers import shortest_decimals
from pvrf_sim.tables.table import MAX_CELLS, MAX_ROWS, ReadOptions, Table, check_size

_DAY = 86400
_YEAR_1960, _YEAR_1582 = -3653 * _DAY, -141428 * _DAY
# Each program's display formats: the seconds in a unit, and the origin. A duration has none.
_Calendar = dict[str, tuple[float, int | None]]
_SAS: _Calendar = {
    r"DATETIME|DATEAMPM|MDYAMPM|DTDATE|NLDATM|(IS|[BE])8601D[TNZ]": (1, _YEAR_1960),
    r"DATE|NLDATE|DDMMYY|MMDDYY|YYMMDD|W(EEK|ORD)DAT|(IS|[BE])8601DA": (_DAY, _YEAR_1960),
    r"TIME|HHMM|TOD|(IS|[BE])8601TM": (1, None),
}
_STATA: _Calendar = {
    r"%-?tcHH": (0.001, None),
    r"%-?t[cC]": (0.001, _YEAR_1960),
    r"%-?t?d": (_DAY, _YEAR_1960),
}
_SPSS: _Calendar = {r"[AEJS]?DATE|YMDHMS": (1, _YEAR_1582), r"D?TIME": (1, None)}

STATISTICAL_READERS: dict[str, tuple[Callable[..., Any], _Calendar]] = {
    ".sas7bdat": (pyreadstat.read_sas7bdat, _SAS),
    ".xpt": (pyreadstat.read_xport, _SAS),
    ".dta": (pyreadstat.read_dta, _STATA),
    ".sav": (pyreadstat.read_sav, _SPSS),
    ".zsav": (pyreadstat.read_sav, _SPSS),
}


def read_statistical(path: Path, options: ReadOptions) -> Table:
    """Values that the file declares as missing (.a, or SPSS's user-missing) come back as NaN."""
    if options.encoding:
        return _read(path, codecs.lookup(options.encoding).name.replace("_", "-"))
    try:
        return _read(path, None)
    except (UnicodeDecodeError, pyreadstat.ReadstatError):
        # Latin-1 keeps every byte, so that each text can be decoded by itself.
        return _decoded_singly(_read(path, "iso8859-1"))


def _read(path: Path, encoding: str | None) -> Table:
    function, calendar = STATISTICAL_READERS[inner_ending(path)]
    # The library's own conversion stops at one impossible date, in any column.
    read = partial(function, str(path), encoding=encoding, disable_datetime_conversion=True)
    _, header = read(metadataonly=True)
    check_size(path.name, header.number_rows or 0, header.number_columns)
    # A transport file does not say how many rows it has.
    frame, about = read(row_limit=min(MAX_ROWS, MAX_CELLS // max(header.number_columns, 1)) + 1)
    columns = {}
    for name, column in frame.items():
        if about.readstat_variable_types[name] != "string":
            width = about.variable_storage_width[name]
            if calendar is _SAS and 2 < width < 8:  # a shortened number keeps its first bytes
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
    for pattern, (unit, origin) in calendar.items():
        if re.match(pattern, display):
            seconds = column.astype(float) * unit
            text = _clock_text if origin is None else date_text
            return seconds.map({s: text(s + (origin or 0)) for s in seconds.dropna().unique()})
    return column


def _clock_text(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{rest:02}"


def _decoded_singly(table: Table) -> Table:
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
    if guessed:  # a column's description is never shown, so it needs no warning
        point_out_windows_text(table.name)
    descriptions = {decoded(name): decoded(text) for name, text in table.descriptions.items()}
    return Table(table.name, cells, value_labels=labels, descriptions=descriptions)
