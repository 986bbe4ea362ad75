"""Covariates that are whole rows of a user's file, drawn with replacement."""

import hashlib
import json
from pathlib import Path, PureWindowsPath
from typing import Any, Literal, Self

import numpy as np
from pydantic import PrivateAttr, ValidationInfo, field_serializer, model_validator

from pvrf_sim.simulation.covariates.base import Columns, CovariateGroup, Levels


class FileRows(CovariateGroup):
    """Whole rows of a table, drawn with replacement. A text column is categorical, and a missing
    value is refused."""

    file: str
    """The path, relative to the config. Its values are part of the design."""
    sheet: str | None = None
    """The worksheet, or the data frame of an R file."""
    encoding: str | None = None
    """The encoding of a text file, such as ``cp1250``."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    sha256: str | None = None
    """A checksum of the values used, which the study sets itself to notice a change to the file."""
    # The rows are read when a config is validated, and are pickled with the group. A group from a
    # stored study has no rows, only their checksum.
    _rows: Columns = PrivateAttr(default_factory=dict)

    @field_serializer("file")
    def _without_folders(self, file: str) -> str:
        return PureWindowsPath(file).name if not file.startswith("lifelines:") else file

    @model_validator(mode="after")
    def _read(self, info: ValidationInfo) -> Self:
        if info.context is None or self._rows:
            return self
        key = (self.file, self.names, self.sheet, self.encoding, self.decimal)
        if key not in info.context.files:
            rows = self._read_rows(info.context.folder)
            info.context.files[key] = rows, _digest(rows)
        self._rows, digest = info.context.files[key]
        if self.sha256 not in (None, digest):
            raise ValueError(f"sha256: the values in {self.file} have changed; theirs is {digest}.")
        return self.model_copy(update={"sha256": digest})

    def _read_rows(self, folder: Path) -> Columns:
        # Imported here so that other designs do not wait for the readers of every file type.
        from pvrf_sim.simulation.covariates.reading import read_covariates
        from pvrf_sim.tables.table import ReadOptions

        options = ReadOptions(self.names, self.encoding, self.sheet)
        try:
            return read_covariates(self.file, folder, options, self.decimal)
        except ValueError as error:
            raise ValueError(f"file: {error}") from None

    @property
    def n_rows(self) -> int:
        return len(self._rows[self.names[0]])

    @property
    def n_draws(self) -> int:
        return 1

    @property
    def levels_by_name(self) -> Levels:
        return {name: _levels(column) for name, column in self._rows.items()}

    @property
    def discrete_names(self) -> tuple[str, ...]:
        return tuple(
            name
            for name, column in self._rows.items()
            if _levels(column) or np.isin(column, (0, 1)).all()
        )

    def from_uniforms(self, uniforms: np.ndarray) -> Columns:
        drawn = (uniforms.ravel() * self.n_rows).astype(np.intp)
        return {name: self._rows[name][drawn] for name in self.names}


def _levels(column: Any) -> tuple[str, ...] | None:
    return None if isinstance(column, np.ndarray) else tuple(column.categories)


def _digest(rows: Columns) -> str:
    digest = hashlib.sha256()
    for name, column in rows.items():
        levels = _levels(column)
        digest.update(json.dumps([name, levels]).encode())
        digest.update((column if levels is None else column.codes).astype("<f8").tobytes())
    return digest.hexdigest()
