"""R's data frames, from saveRDS and save. Nothing else in such a file is converted or run."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pvrf_sim.basics.errors import InputError
from pvrf_sim.tables.dates import date_text
from pvrf_sim.tables.formats.delimited import utf8_or_windows
from pvrf_sim.tables.formats.grid import choose_table, header_score
from pvrf_sim.tables.table import ROW_NAMES, ReadOptions, Table, check_size

if TYPE_CHECKING:
    from rdata.parser import RObject

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}


def read_r_data(path: Path, options: ReadOptions) -> Table:
    from rdata.parser import parse_data  # it imports xarray, which is slow

    raw = path.read_bytes()
    try:
        root = parse_data(raw, extension=".rda" if raw.startswith(b"RD") else ".rds").object
    except Exception as error:  # the library has no error class of its own
        raise EOFError("it is not a whole R data file") from error
    reader = _Objects(options.encoding)
    frames = {name: each for name, each in reader.members(root) if reader.is_frame(each)}
    if not frames:
        raise InputError(f"{path.name} holds no data frame. Save one with saveRDS(table, file).")
    scores = {
        name: header_score(reader.attribute(frame, "names"), options.expected)
        for name, frame in frames.items()
    }
    return reader.table(path.name, frames[choose_table(path.name, scores, options, "data frame")])


class _Objects:
    """Takes what a table needs from parsed objects. The library's own conversion loses a
    repeated name, and stops at a fitted model that was saved beside the table."""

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
        # Plain numbering is stored as NA and the count.
        n_rows = abs(int(rows[1])) if len(rows) == 2 and pd.isna(rows[0]) else len(rows)
        check_size(source, n_rows, len(items))
        for name, item in items.values():
            columns += self._columns(name, item, n_rows)
            if coded := dict(self._pairs(item.attributes)).get("labels"):  # haven's value labels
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
        if "Date" in classes or "POSIXct" in classes:
            unit = _SECONDS["days" if "Date" in classes else "secs"]
            return values.map({each: date_text(each * unit) for each in values.dropna().unique()})
        if "difftime" in classes:
            return pd.to_timedelta(values * _SECONDS[self.attribute(item, "units")[0]], unit="s")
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
        marked = item.info.gp & 0b1100  # as Latin-1 or UTF-8
        if self._encoding and not marked:
            return item.value.decode(self._encoding)
        return utf8_or_windows(item.value)

    def _pairs(self, node: "RObject | None") -> Iterator[tuple[str, "RObject"]]:
        while node is not None and node.info.type.name == "LIST":
            if node.tag is not None:
                symbol = node.tag.referenced_object or node.tag
                yield self._text(symbol.value) or "", node.value[0]
            node = node.value[1]
