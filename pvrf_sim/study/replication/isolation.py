"""Makes a fit's result independent of the machine's number of cores and of earlier fits."""

import random
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

import numpy as np
from threadpoolctl import ThreadpoolController

# Warnings of these categories are ignored. They concern the code and not the fit, and whether they
# appear depends on what the process ran before.
_IGNORED_CATEGORIES = (
    ResourceWarning,
    ImportWarning,
    DeprecationWarning,
    PendingDeprecationWarning,
)


@contextmanager
def isolated(seed: int) -> Iterator[list[warnings.WarningMessage]]:
    """Seeds the global generators, limits libraries to one thread, and collects the warnings."""
    # A user's method may draw from the global generators, so those are seeded.
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    with _thread_pools(len(sys.modules)).limit(limits=1):  # noqa: SIM117
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for category in _IGNORED_CATEGORIES:
                warnings.simplefilter("ignore", category)
            yield caught


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> ThreadpoolController:
    """The controller of the loaded libraries' thread pools.

    Finding the libraries is slow, so it is repeated only when the number of modules has changed.
    """
    return ThreadpoolController()
