"""Finds the R function that ``file.R:name`` names, and calls it on numbers and data frames."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvrf_sim.basics.errors import FitError, InputError
from pvrf_sim.config.r.session import SESSION, Reply


class RFunction(NamedTuple):
    """A function that an R file defines."""

    file: Path
    name: str

    @classmethod
    def named(cls, path: str, folder: Path | None) -> "RFunction":
        """The function ``file.R:name``, whose file is relative to ``folder``."""
        relative, _, name = path.rpartition(":")
        file = ((folder or Path()) / relative).resolve()
        if not file.is_file():
            raise InputError(
                f"there is no file {file}. An R file's path is relative to the config."
            )
        return cls(file, name)

    @property
    def address(self) -> dict[str, str]:
        """The request fields that identify this function. A new ``stamp`` makes R reread it."""
        stamp = str(self.file.stat().st_mtime_ns)
        return {"file": str(self.file), "name": self.name, "stamp": stamp}

    def describe(self) -> Reply:
        """Asks R to load the file, and list the function's arguments and the file's functions."""
        try:
            return SESSION.ask(action="describe", **self.address)
        except FitError as error:
            raise InputError(f"cannot load '{self.file.name}:{self.name}': {error}") from error

    def call(self, arguments: Sequence[Any], params: Mapping[str, Any], seed: int) -> Any:
        """Calls the function after ``set.seed(seed)``. Returns a data frame, an array or None."""
        by_position = {str(at): value for at, value in enumerate(arguments)}
        request = {"arguments": by_position, "params": params, "seed": seed}
        reply = SESSION.ask(action="call", **request, **self.address)
        for text in reply.texts("warning"):
            warnings.warn(f"R: {text}", stacklevel=2)
        if "numbers" in reply.lines:
            return reply.numbers("numbers")
        if not (names := reply.texts("column")):
            return None
        frame = pd.DataFrame({at: _column(reply, at + 1) for at in range(len(names))})
        return frame.set_axis(names, axis="columns")


def _column(reply: Reply, number: int) -> Any:
    """A column of R's reply: a category for a factor or text, and else integers or floats."""
    values, (kind,) = reply.numbers(f"values{number}"), reply.texts(f"kind{number}")
    if kind in ("factor", "ordered"):
        codes, levels = np.nan_to_num(values).astype(int) - 1, reply.texts(f"level{number}")
        return pd.Categorical.from_codes(codes, levels, ordered=kind == "ordered")
    return values.astype(np.int64) if kind == "whole" and not np.isnan(values).any() else values
