"""Checks of the parameters that many functions and estimators share."""

from numbers import Integral
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils import check_random_state

from pvrf_sim.basics.errors import InputError


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def thread_count(n_jobs: Any) -> int:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be None or a whole number other than 0, not {n_jobs!r}.")
    return 1 if n_jobs is None else effective_n_jobs(n_jobs)


def seed_from(random_state: Any) -> int:
    """An integer seed from any ``random_state`` that scikit-learn or numpy accepts."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**32))
    if isinstance(random_state, Integral):
        return whole_number("random_state", random_state, 0)
    try:
        return int(check_random_state(random_state).randint(2**32, dtype=np.int64))
    except ValueError:
        raise InputError(f"random_state must be None or a seed, not {random_state!r}.") from None


def library_seed(random_state: Any) -> int:
    """An integer seed from ``random_state``, taken modulo 2**32 as scikit-learn requires."""
    return seed_from(random_state) % 2**32


def seed_for(estimator: Any, random_state: Any) -> Any:
    """Converts ``random_state``, if necessary, to a form that the estimator accepts.

    This package's estimators accept any form. scikit-learn's accept neither a numpy ``Generator``
    nor a seed of 2**32 or more.
    """
    is_ours = type(estimator).__module__.startswith("pvrf_sim.")
    needs_conversion = not is_ours and isinstance(random_state, Integral | np.random.Generator)
    return library_seed(random_state) if needs_conversion else random_state
