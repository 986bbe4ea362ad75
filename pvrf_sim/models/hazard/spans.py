"""Sums between rows and the times at which they are at risk, where rows may enter late.

Taking a row out of a running sum would lose every digit where its risk dwarfs the others'. So each
row's span of times is cut into a few blocks of a binary tree, and nothing is ever subtracted.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array


class Pooled(NamedTuple):
    """Weights, as logarithms, and for each the weighted mean of some columns."""

    log_weights: np.ndarray
    means: np.ndarray

    def rows(self, chosen: np.ndarray) -> "Pooled":
        return Pooled(self.log_weights[chosen], self.means[chosen])

    def times(self, factors: np.ndarray) -> "Pooled":
        return Pooled(self.log_weights + np.log(factors), self.means)

    def plus(self, other: "Pooled") -> "Pooled":
        total = np.logaddexp(self.log_weights, other.log_weights)
        share = np.exp(other.log_weights - total)[:, None]
        return Pooled(total, self.means + share * (other.means - self.means))


def pool(groups: csr_array, items: Pooled) -> Pooled:
    """Each row of ``groups`` marks some items. An empty group has a weight of 0."""
    sizes, log_weights = np.diff(groups.indptr), items.log_weights[groups.indices]
    filled, starts = sizes > 0, groups.indptr[:-1][sizes > 0]
    peaks = np.maximum.reduceat(log_weights, starts)
    shares = np.exp(log_weights - np.repeat(peaks, sizes[filled]))
    totals = np.add.reduceat(shares, starts)
    shares /= np.repeat(totals, sizes[filled])
    log_totals = np.full(len(sizes), -np.inf)
    log_totals[filled] = peaks + np.log(totals)
    means = csr_array((shares, groups.indices, groups.indptr), groups.shape) @ items.means
    return Pooled(log_totals, means)


def marks(groups: np.ndarray, items: np.ndarray, shape: tuple[int, int]) -> csr_array:
    return csr_array((np.ones(len(items), dtype=bool), (groups, items)), shape)


class Spans:
    """Row i is at risk at the times numbered from ``first[i]`` up to, but not at, ``end[i]``."""

    def __init__(self, first: np.ndarray, end: np.ndarray, n_times: int) -> None:
        # Block b holds blocks 2b and 2b + 1, and time k is block n_times + k.
        low, high, pieces = first + n_times, end + n_times, []
        for _ in range(n_times.bit_length() + 1):
            left, right = (np.flatnonzero((low < high) & (at % 2 == 1)) for at in (low, high))
            pieces += [(left, low[left]), (right, high[right] - 1)]
            low, high = (low + 1) // 2, high // 2
        rows, blocks = (np.concatenate(each) for each in zip(*pieces, strict=True))
        used = np.flatnonzero(np.bincount(blocks, minlength=1))
        above = np.arange(n_times, 2 * n_times)[:, None] >> np.arange(n_times.bit_length() + 1)
        times = np.repeat(np.arange(n_times), above.shape[1])
        self._block_rows = marks(blocks, rows, (2 * n_times, len(first)))[used]
        self._block_times = marks(above.ravel(), times, (2 * n_times, n_times))[used]
        self._row_blocks = self._block_rows.T.tocsr()
        self._time_blocks = self._block_times.T.tocsr()

    def by_time(self, rows: Pooled) -> Pooled:
        """For each time, the rows at risk."""
        return pool(self._time_blocks, pool(self._block_rows, rows))

    def by_row(self, times: Pooled) -> Pooled:
        """For each row, its times at risk."""
        return pool(self._row_blocks, pool(self._block_times, times))
