"""Sorts the subjects of many trials into their strata."""

from collections.abc import Sequence

import numpy as np

MAX_STRATA = 20
"""The largest number of covariates that a test may be stratified by."""


def order_by_stratum(
    keys: Sequence[np.ndarray], within: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Sorts the subjects by trial, then by stratum, then by ``within``.

    Every input has the shape (trial, subject), and each combination of the keys is a stratum.
    Returns the sorting indices into the flattened arrays, and a mask of the first subject of each
    stratum in that order.
    """
    order = np.lexsort([*keys] if within is None else [within, *keys], axis=1)
    is_first = np.zeros(order.shape, dtype=bool)
    is_first[:, 0] = True
    order += np.arange(0, order.size, order.shape[1])[:, None]
    for key in keys:
        ordered = key.take(order)
        is_first[:, 1:] |= ordered[:, 1:] != ordered[:, :-1]
    return order.ravel(), is_first.ravel()
