"""Means and shares over replications, each with its Monte Carlo standard error (MCSE)."""

import math
from typing import Any

import pandas as pd

Record = dict[str, Any]

# A smaller error, beside its value or in any unit, is what rounding leaves of 0.
_RELATIVE_NOISE, _MOST_DECIMALS = 1e-10, 12


def mean(name: str, values: pd.Series) -> Record:
    return {name: float(values.mean()), f"{name}_mcse": float(values.sem())}


def share(name: str, holds: pd.Series) -> Record:
    value = float(holds.mean())
    mcse = math.sqrt(value * (1 - value) / len(holds)) if len(holds) > 1 else math.nan
    return {name: value, f"{name}_mcse": mcse}


def with_mcse(value: float, mcse: float) -> str:
    """Rounded to the second digit of the error, since later digits are noise."""
    if not mcse > max(_RELATIVE_NOISE * abs(value), 10.0**-_MOST_DECIMALS):
        shown = round(value, _MOST_DECIMALS) + 0.0
        digits = f"{shown:.0f}" if abs(shown) >= 1000 else f"{shown:.4g}"
        return f"{digits} ({'-' if math.isnan(mcse) else 0})"
    decimals = min(max(0, 1 - math.floor(math.log10(mcse))), _MOST_DECIMALS)
    return f"{value:.{decimals}f} ({mcse:.{decimals}f})"
