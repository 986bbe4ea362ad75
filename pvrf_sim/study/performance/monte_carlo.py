"""Statistics over replications, each with its Monte Carlo standard error (MCSE).

The formulas are those of Morris, White and Crowther (2019), table 6.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

# An MCSE below this share of its estimate, or beyond this many decimals, is rounding error.
_RELATIVE_NOISE, _MOST_DECIMALS = 1e-10, 12


class MonteCarloEstimate(NamedTuple):
    """A statistic and its MCSE in each group of fits. Both are NaN where they are undefined."""

    value: np.ndarray
    mcse: np.ndarray


class GroupedFits:
    """A study's rows, with one group for each design, horizon and method.

    ``fits[name]`` is a result column as floats. Each statistic takes one value for every row,
    leaves out those that are NaN, and is computed for all groups at once.
    """

    def __init__(self, columns: Mapping[str, np.ndarray], group: np.ndarray) -> None:
        """``group`` has each row's group number, counted from 0."""
        self._columns, self.group = columns, group
        self.n_groups = int(group.max(initial=-1)) + 1

    def __getitem__(self, name: str) -> np.ndarray:
        return self._columns[name]

    def count(self, holds: np.ndarray) -> np.ndarray:
        """The number of rows in each group for which a condition holds."""
        return np.bincount(self.group[holds], minlength=self.n_groups)

    def constant(self, values: np.ndarray) -> np.ndarray:
        """Each group's value of a column that is the same in all its rows that have one."""
        found = np.full(self.n_groups, np.nan)
        found[self.group[~np.isnan(values)]] = values[~np.isnan(values)]
        return found

    def mean(self, values: np.ndarray) -> MonteCarloEstimate:
        n, mean, variance = self._moments(values)
        return MonteCarloEstimate(mean, np.sqrt(variance / n))

    def sd(self, values: np.ndarray) -> MonteCarloEstimate:
        """The sample standard deviation. Its MCSE assumes that the values are normal."""
        n, _, variance = self._moments(values)
        return MonteCarloEstimate(np.sqrt(variance), np.sqrt(variance / (2 * (n - 1))))

    def share(self, holds: np.ndarray, among: np.ndarray) -> MonteCarloEstimate:
        """The proportion for which a condition holds, of the rows where ``among`` is not NaN."""
        n, share, _ = self._moments(np.where(np.isnan(among), np.nan, holds))
        return MonteCarloEstimate(share, np.sqrt(share * (1 - share) / np.where(n > 1, n, np.nan)))

    def _moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each group's count, mean and sample variance, with NaN where it has too few values."""
        is_known = ~np.isnan(values)
        group, values = self.group[is_known], values[is_known]
        n = np.bincount(group, minlength=self.n_groups)
        n = np.where(n > 0, n, np.nan)
        mean = np.bincount(group, values, self.n_groups) / n
        deviations = values - mean[group]
        squares = np.bincount(group, deviations**2, self.n_groups)
        # This removes the effect of the mean's rounding error, so equal values have no variance.
        squares = (squares - np.bincount(group, deviations, self.n_groups) ** 2 / n).clip(0)
        return n, mean, squares / np.where(n > 1, n - 1, np.nan)


def with_mcse(value: float, mcse: float, decimals: int | None = None) -> str:
    """An estimate with its MCSE in brackets, by default rounded to the MCSE's second digit."""
    if decimals is None:
        decimals = common_decimals([(value, mcse)])
    if decimals is None:
        shown = round(value, _MOST_DECIMALS) + 0.0
        digits = f"{shown:.0f}" if abs(shown) >= 1000 else f"{shown:.4g}"
        return f"{digits} ({'-' if math.isnan(mcse) else 0})"
    error = "-" if math.isnan(mcse) else f"{mcse:.{decimals}f}"
    return f"{value:z.{decimals}f} ({error})"


def common_decimals(estimates: Iterable[tuple[float, float]]) -> int | None:
    """The decimal places for a column of (value, MCSE) pairs; None if every MCSE is about 0.

    The result shows two significant digits of the largest MCSE, and at least one of the smallest.
    """
    places = [
        -math.floor(math.log10(mcse))
        for value, mcse in estimates
        if max(_RELATIVE_NOISE * abs(value), 10.0**-_MOST_DECIMALS) < mcse < math.inf
    ]
    return min(max(0, min(places) + 1, *places), _MOST_DECIMALS) if places else None
