"""Names for the cells of a summary, which tables and figures share."""

import re

import pandas as pd

from pvrf_sim.study.replication.rows import vary_columns


def split_cells(summary: pd.DataFrame) -> list[pd.DataFrame]:
    """The rows of each scenario, combination of ``vary`` and setting."""
    keys = summary[["scenario", *vary_columns(summary), "setting"]].astype(str)
    return [cell for _, cell in summary.groupby([keys[name] for name in keys], sort=False)]


def censoring_title(proportion: float) -> str:
    return f"{100 * proportion:.10g}% censoring" if proportion else "No censoring"


def column_title(cell: pd.DataFrame, with_censoring: bool = True) -> list[str]:
    first = cell.iloc[0]
    parts = [re.sub(r"^scenario(\d+)$", r"Scenario \1", first["scenario"])]
    parts += [f"{key} = {first[key]}" for key in vary_columns(cell) if pd.notna(first[key])]
    if first["setting"] != f"{first['censoring']:.12g}":
        parts.append(first["setting"])
    return [*parts, censoring_title(first["censoring"])] if with_censoring else parts
