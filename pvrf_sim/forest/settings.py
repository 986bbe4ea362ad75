"""Checks a forest's parameters, and converts shares and keywords to counts."""

import math
from numbers import Integral, Real
from typing import Any

from pvrf_sim.basics.errors import InputError

# The most rows that a forest accepts, since ranks and row indices are stored in 32 bits.
MAX_ROWS = 2**25


def mtry_from(max_features: Any, n_columns: int) -> int:
    if isinstance(max_features, str) and max_features in ("sqrt", "log2"):
        root = math.sqrt(n_columns) if max_features == "sqrt" else math.log2(n_columns)
        return max(1, int(root))
    return _as_count("max_features", max_features, n_columns, "covariates; 'sqrt', 'log2'")


def subsample_size(max_samples: Any, n_rows: int) -> int:
    if n_rows > MAX_ROWS:
        raise InputError(f"X has {n_rows:,} rows, and a forest takes at most {MAX_ROWS:,}.")
    return _as_count("max_samples", max_samples, n_rows, "rows")


def _as_count(name: str, value: Any, total: int, what: str) -> int:
    """Converts a parameter that is a count, a share of ``total`` or None (for all) to a count."""
    if value is None:
        return total
    if isinstance(value, Integral):
        if not isinstance(value, bool) and 1 <= int(value) <= total:
            return int(value)
    elif isinstance(value, Real) and 0 < float(value) <= 1:
        # The tolerance is for products such as 0.29 * 100, which falls just short of 29.
        return max(1, int(float(value) * total + 1e-9))
    raise InputError(
        f"{name} must be a share in (0, 1]; a count from 1 to the {total} {what}; or None for "
        f"all. It is {value!r}."
    )
