"""Names for the cells of a summary and for what they measure, which tables and figures share."""

import math
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pvrf_sim.study.replication.rows import vary_columns

TIME_LOST = "restricted mean time lost to the event of interest"


def split_cells(summary: pd.DataFrame) -> list[pd.DataFrame]:
    """The rows of each scenario, combination of ``vary`` and setting."""
    keys = summary[["scenario", *vary_columns(summary), "setting"]].map(str)
    return [cell for _, cell in summary.groupby([keys[name] for name in keys], sort=False)]


def censoring_title(proportion: float) -> str:
    """Empty where the design asks for no proportion."""
    if math.isnan(proportion):
        return ""
    return f"{100 * proportion:.10g}% censoring" if proportion else "No censoring"


def column_title(cell: pd.DataFrame, with_censoring: bool = True) -> list[str]:
    first = cell.iloc[0]
    parts = [re.sub(r"^scenario(\d+)$", r"Scenario \1", first["scenario"])]
    parts += [f"{key} = {_value(first[key])}" for key in vary_columns(cell) if pd.notna(first[key])]
    if first["setting"] != f"{first['censoring']:.12g}":
        parts.append(first["setting"])
    parts += [censoring_title(first["censoring"])] if with_censoring else []
    return list(filter(None, parts))


def horizon_label(row: Mapping[Any, Any]) -> str:
    quantile, tau = row["tau_quantile"], row["tau"]
    return f"{tau:.12g}" if math.isnan(quantile) else f"{tau:.4g} (q{100 * quantile:.10g})"


def count_range(counts: pd.Series) -> str:
    fewest, most = counts.min(), counts.max()
    return f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"


def describe_test(row: Mapping[Any, Any]) -> str:
    """When the config's test rejects, in words."""
    alpha, n_analyses = row["alpha"], row.get("n_analyses", math.nan)
    level = f"p < {alpha:g}" if math.isnan(n_analyses) else f"overall p < {alpha:g}"
    if row["alternative"] == "two_sided":
        return f"two-sided {level}"
    better, other = "BA" if row["alternative"] == "b_longer" else "AB"
    claim = "loses less time than" if row["competing"] else "lives longer than"
    margin = f", with margin {row['margin']:g} for contrasts" if row["margin"] else ""
    return f"one-sided {level} that arm {better} {claim} arm {other}{margin}"


def _value(value: object) -> str:
    """Such as log(0.7), which has become a number with 17 digits."""
    return repr(float(f"{value:.6g}")) if isinstance(value, float) else str(value)
