"""Makes a fit independent of the machine's cores and of earlier fits."""

import random
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

import numpy as np
from threadpoolctl import ThreadpoolController

# These speak of the code, not the fit, and when they appear depends on what ran before.
_NOT_ABOUT_THE_FIT = (ResourceWarning, ImportWarning, DeprecationWarning, PendingDeprecationWarning)


@contextmanager
def isolated(seed: int) -> Iterator[list[warnings.WarningMessage]]:
    """Gives the list that the fit's warnings go to."""
    # For users' methods that draw from the global generators.
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    with _thread_pools(len(sys.modules)).limit(limits=1):  # noqa: SIM117
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for category in _NOT_ABOUT_THE_FIT:
                warnings.simplefilter("ignore", category)
            yield caught


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> ThreadpoolController:
    """Finding the libraries is slow, so it is repeated only after something was imported."""
    return ThreadpoolController()
