"""R's data frames, from saveRDS and save. Nothing else in such a file is converted or run."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta, timezone
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pvrf_sim.basics.errors import InputError
from pvrf_sim.tables.dates import date_text, time_zone
from pvrf_sim.tables.formats.delimited import utf8_or_windows
from pvrf_sim.tables.formats.grid import choose_table, header_score
from pvrf_sim.tables.table import ROW_NAMES, ReadOptions, Table, check_size

if TYPE_CHECKING:
    from rdata.parser import RObject, RObjectInfo

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}
_MIN_MIDNIGHTS = 5


def read_r_data(path: Path, options: ReadOptions) -> Table:
    root = _parse(path)
    reader = _Objects(options.encoding)
    frames = {name: each for name, each in reader.members(root) if reader.is_frame(each)}
    if not frames:
        raise InputError(f"{path.name} holds no data frame. Save one with saveRDS(table, file).")
    scores = {
        name: header_score(reader.attribute(frame, "names"), options.expected)
        for name, frame in frames.items()
    }
    return reader.table(path.name, frames[choose_table(path.name, scores, options, "data frame")])


def _parse(path: Path) -> "RObject":
    # rdata is imported only when needed, since it imports xarray, which is slow.
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    compact_forms = {
        **DEFAULT_ALTREP_MAP,
        b"compact_intseq": _sequence,
        b"compact_realseq": _sequence,
        b"deferred_string": _numbers_as_text,
        b"wrap_list": DEFAULT_ALTREP_MAP[b"wrap_real"],
    }
    raw = path.read_bytes()
    extension = ".rda" if raw.startswith(b"RD") else ".rds"
    try:
        return parse_data(raw, extension=extension, altrep_constructor_dict=compact_forms).object
    # rdata has no exception class of its own, so any exception is caught.
    except Exception as error:
        raise InputError(
            f"{path.name} cannot be read. Either it holds an object that only R can read, such as "
            "a fitted model or a function, or it is not a whole R data file. In R, save the table "
            "alone with saveRDS(table, file)."
        ) from error


def _sequence(state: "RObject") -> tuple["RObjectInfo", range]:
    """Expands R's compact form of m:n, since rdata drops the end of a descending sequence."""
    length, first, step = map(int, state.value)
    return state.info, range(first, first + length * step, step)


def _numbers_as_text(state: "RObject") -> tuple["RObjectInfo", list["RObject"]]:
    """Expands R's lazy as.character(numbers), since rdata would give "NA" and "1e+05" as text."""
    from rdata.parser import RObject, RObjectType

    numbers = np.ma.filled(np.ma.asarray(state.value[0].value).astype(float), np.nan)
    plain = replace(state.info, attributes=False, tag=False, gp=0)
    texts = [None if np.isnan(number) else f"{number:.15g}".encode() for number in numbers]
    items = [RObject(replace(plain, type=RObjectType.CHAR), text, None) for text in texts]
    return replace(plain, type=RObjectType.STR), items


def _duration(seconds: float) -> timedelta | float:
    """A number of seconds as a timedelta, or as a number of days if that type would overflow."""
    try:
        return timedelta(seconds=seconds)
    except OverflowError:
        return seconds / _SECONDS["days"]


def _times_as_text(seconds: np.ndarray, zone_name: str | None) -> list[str]:
    """Converts distinct POSIXct values to ISO text in local time.

    R stores no time zone for values in the session's own zone. If all such values have the same
    time of day, apart from summer time, they are taken to be local midnights, which is what
    as.POSIXct makes of dates.
    """
    if (zone := time_zone(zone_name)) is not None:
        return [date_text(each, zone) for each in seconds]
    # Zones run from 10 hours behind UTC to 13 hours ahead of it, with few exceptions.
    behind = (np.nan_to_num(seconds, posinf=0, neginf=0) + 13 * 3600) % _SECONDS["days"] - 13 * 3600
    if len(seconds) < _MIN_MIDNIGHTS or np.ptp(behind) > 3600 or np.any(behind % 900):
        return list(map(date_text, seconds))
    zones = (timezone(timedelta(seconds=-offset)) for offset in behind)
    return list(map(date_text, seconds, zones))


class _Objects:
    """Builds a table from the R objects that the rdata package has parsed.

    rdata's own conversion loses a repeated column name, and fails on other objects that were saved
    beside the table.
    """

    def __init__(self, encoding: str | None) -> None:
        self._encoding = encoding

    def members(self, root: "RObject") -> list[tuple[str, "RObject"]]:
        """The objects of a workspace, the items of a list, or else the object itself."""
        if root.info.type.name == "LIST":
            return list(self._pairs(root))
        if root.info.type.name == "VEC" and not self.is_frame(root):
            names = self.attribute(root, "names") or range(1, len(root.value) + 1)
            return list(zip(map(str, names), root.value, strict=True))
        return [("", root)]

    def is_frame(self, item: "RObject") -> bool:
        return item.info.type.name == "VEC" and "data.frame" in self.attribute(item, "class")

    def attribute(self, item: "RObject", name: str) -> list[Any]:
        found = dict(self._pairs(item.attributes)).get(name)
        return [] if found is None else self._values(found).tolist()

    def table(self, source: str, frame: "RObject") -> Table:
        items = dict(enumerate(zip(self.attribute(frame, "names"), frame.value, strict=True)))
        columns, labels, descriptions = [], {}, {}
        rows = self.attribute(frame, "row.names")
        # R stores the default row names 1 to n as the pair NA and n, or NA and -n.
        n_rows = abs(int(rows[1])) if len(rows) == 2 and pd.isna(rows[0]) else len(rows)
        check_size(source, n_rows, len(items))
        for name, item in items.values():
            columns += self._columns(name, item, n_rows)
            # The R package haven stores value labels in the attribute "labels".
            if coded := dict(self._pairs(item.attributes)).get("labels"):
                names = self.attribute(coded, "names")
                labels[name] = dict(zip(self._values(coded).tolist(), names, strict=False))
            descriptions[name] = " ".join(map(str, self.attribute(item, "label")))
        named = bool(rows) and isinstance(rows[0], str)
        columns += [pd.Series(rows, name=ROW_NAMES)] if named else []
        cells = pd.concat(columns, axis=1) if columns else pd.DataFrame()
        return Table.numbered(source, cells, value_labels=labels, descriptions=descriptions)

    def _columns(self, name: str, item: "RObject", n_rows: int) -> list[pd.Series]:
        if item.info.type.name not in ("LGL", "INT", "REAL", "STR"):
            return [pd.Series([[]] * n_rows, name=name)]
        values = self._values(item)
        if len(values) == n_rows:
            return [self._typed(item, pd.Series(values)).rename(name)]
        # A matrix, such as Surv(time, status), gets the names that write.csv gives it.
        parts = values.reshape(-1, n_rows)
        both = dict(self._pairs(item.attributes)).get("dimnames")
        endings = both and self._values(both.value[-1]).tolist()
        endings = endings or list(range(1, len(parts) + 1))
        return [pd.Series(p, name=f"{name}.{end}") for p, end in zip(parts, endings, strict=False)]

    def _typed(self, item: "RObject", values: pd.Series) -> pd.Series:
        classes = self.attribute(item, "class")
        if "factor" in classes:
            levels = pd.Series(self.attribute(item, "levels"), dtype=object)
            texts = (values - 1).map(levels)
            return texts.astype(pd.CategoricalDtype(levels.dropna().unique(), "ordered" in classes))
        if "Date" in classes:
            days = values.dropna().unique()
            return values.map({day: date_text(day * _SECONDS["days"]) for day in days})
        if "POSIXct" in classes:
            seconds, zones = values.dropna().unique(), self.attribute(item, "tzone") or [None]
            return values.map(dict(zip(seconds, _times_as_text(seconds, zones[0]), strict=True)))
        if "difftime" in classes:
            unit = _SECONDS[self.attribute(item, "units")[0]]
            cells = [None if np.isnan(each) else _duration(each * unit) for each in values]
            return pd.Series(cells, dtype=object)
        if "integer64" in classes:
            whole = pd.Series(values.to_numpy().view(np.int64), dtype="Int64")
            return whole.mask(whole == np.iinfo(np.int64).min)
        unknown = values.isin(self.attribute(item, "na_values"))
        if bounds := self.attribute(item, "na_range"):
            unknown |= values.between(*bounds)
        return values.mask(unknown)

    def _values(self, item: "RObject") -> np.ndarray:
        kind = item.info.type.name
        if kind == "STR":
            return np.array([self._text(each) for each in item.value], dtype=object)
        if kind not in ("LGL", "INT", "REAL"):
            return np.array([])
        values = np.ma.asarray(item.value).astype(object if kind == "LGL" else float)
        return np.ma.filled(values, np.nan)

    def _text(self, item: "RObject") -> str | None:
        if item.value is None:
            return None
        # These two bits say that R has marked the string as Latin-1 or as UTF-8.
        marked = item.info.gp & 0b1100
        if self._encoding and not marked:
            return item.value.decode(self._encoding)
        return utf8_or_windows(item.value)

    def _pairs(self, node: "RObject | None") -> Iterator[tuple[str, "RObject"]]:
        while node is not None and node.info.type.name == "LIST":
            if node.tag is not None:
                symbol = node.tag.referenced_object or node.tag
                yield self._text(symbol.value) or "", node.value[0]
            node = node.value[1]
