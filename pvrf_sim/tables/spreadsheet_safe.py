"""Writes CSV text in which no cell is run as a formula when a spreadsheet opens it."""

from typing import Any

import pandas as pd

from pvrf_sim.tables.numbers import parse_number


def csv_text(table: pd.DataFrame, header: bool = True, separator: str = ",") -> str:
    """A table as CSV, with an apostrophe before any text that a spreadsheet would run."""
    safe = table.copy(deep=False)
    for name in table.select_dtypes(exclude="number"):
        # The dtype stays object, since `map` would turn integers into floats if any is missing.
        safe[name] = pd.Series([_inert(cell) for cell in table[name]], table.index, dtype=object)
    return safe.rename(columns=_inert).to_csv(
        sep=separator, index=False, header=header, lineterminator="\n"
    )


def _inert(cell: Any) -> Any:
    starts_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if starts_formula and parse_number(cell, ".") is None else cell
