"""Checks a forest's parameters, and turns them into the numbers that the kernels take."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils import check_random_state

from pvrf_sim.errors import InputError

# Ranks and positions in a bit set are 32-bit.
MAX_ROWS = 2**25


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def mtry_from(max_features: Any, n_columns: int) -> int:
    if isinstance(max_features, str) and max_features in ("sqrt", "log2"):
        root = math.sqrt(n_columns) if max_features == "sqrt" else math.log2(n_columns)
        return max(1, int(root))
    return _part_of("max_features", max_features, n_columns, "covariates; 'sqrt', 'log2'")


def subsample_size(max_samples: Any, n_rows: int) -> int:
    if n_rows > MAX_ROWS:
        raise InputError(f"X has {n_rows:,} rows, and a forest takes at most {MAX_ROWS:,}.")
    return _part_of("max_samples", max_samples, n_rows, "rows")


def thread_count(n_jobs: Any) -> int:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be None or a whole number other than 0, not {n_jobs!r}.")
    return 1 if n_jobs is None else effective_n_jobs(n_jobs)


def seed_from(random_state: Any) -> int:
    """One integer from anything that scikit-learn or numpy takes as a source of randomness."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**32))
    if isinstance(random_state, Integral):
        return whole_number("random_state", random_state, 0)
    try:
        return int(check_random_state(random_state).randint(2**32, dtype=np.int64))
    except ValueError:
        raise InputError(f"random_state must be None or a seed, not {random_state!r}.") from None


def _part_of(name: str, value: Any, total: int, what: str) -> int:
    if value is None:
        return total
    if isinstance(value, Integral):
        if not isinstance(value, bool) and 1 <= int(value) <= total:
            return int(value)
    elif isinstance(value, Real) and 0 < float(value) <= 1:
        return max(1, int(float(value) * total + 1e-9))  # 0.29 * 100 falls just short of 29
    raise InputError(
        f"{name} must be a share in (0, 1]; a count from 1 to the {total} {what}; or None for "
        f"all. It is {value!r}."
    )
