"""Group-sequential boundaries, by Armitage, McPherson and Rowe's recursive integration."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.special import log_ndtr, ndtri

# The lower end of the integration grid of a one-sided test. A z statistic below it almost never
# goes on to cross an upper boundary.
_LOWEST_Z = -5.0
# The correlation between two looks is capped at this value. A higher one would need a finer grid,
# and would move the boundary by far less than 1e-4.
_HIGHEST_CORRELATION = 0.9995
_NODES_STEP, _TOLERANCE, _MOST_STEPS = 16, 1e-9, 50


def boundaries(spent: Sequence[float], information: Sequence[float], sides: int) -> list[float]:
    """The critical z at each look, given the cumulative alpha ``spent`` over both sides.

    Neighbouring looks have the correlation sqrt(smaller information / larger information), so a
    look whose information has stopped growing, or has fallen, still gets a boundary.
    """
    tails = [each / sides for each in spent]
    ratios = (min(pair) / max(pair) for pair in pairwise(information))
    correlations = [min(math.sqrt(ratio), _HIGHEST_CORRELATION) for ratio in ratios]
    found = [-float(ndtri(tails[0]))]
    # The density of z among the continuing trials is discretised as probability masses on a grid.
    points, masses, before = np.zeros(1), np.ones(1), 0.0
    for look, correlation in enumerate(correlations, start=1):
        spreads = math.sqrt(1 - before**2), math.sqrt(1 - correlation**2)
        grid, widths = _grid(-found[-1] if sides == 2 else _LOWEST_Z, found[-1], min(spreads))
        steps = (grid[:, None] - before * points) / spreads[0]
        density = (np.exp(-(steps**2) / 2) * masses).sum(axis=1) / (
            spreads[0] * math.sqrt(2 * math.pi)
        )
        points, masses, before = grid, density * widths, correlation
        found.append(
            _boundary(correlation * points, masses, spreads[1], *tails[look - 1 : look + 1])
        )
    return found


def _grid(low: float, high: float, spread: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights from low to high, with gaps of at most ``spread``."""
    count = _NODES_STEP * math.ceil(1 + np.pi / 2 * (high - low) / spread / _NODES_STEP)
    nodes, weights = _legendre(count)
    return low + (nodes + 1) * (high - low) / 2, weights * (high - low) / 2


_legendre = cache(np.polynomial.legendre.leggauss)


def _boundary(
    means: np.ndarray, masses: np.ndarray, spread: float, earlier: float, total: float
) -> float:
    """The z above which a mixture of normal distributions has the probability total - earlier.

    Newton's method works on the log of that probability, which keeps tiny tails accurate. The root
    lies between the standard normal quantiles of ``total`` and of ``total - earlier``.
    """
    lowest, highest = -float(ndtri(total)), -float(ndtri(total - earlier))
    log_masses, z = np.log(np.maximum(masses, 1e-300)), lowest
    for _ in range(_MOST_STEPS):
        distance = (means - z) / spread
        log_tail = np.logaddexp.reduce(log_masses + log_ndtr(distance))
        slope = np.exp(log_masses - distance**2 / 2 - log_tail).sum() / math.sqrt(2 * math.pi)
        step = (log_tail - math.log(total - earlier)) * spread / slope
        z, last = min(max(z + step, lowest), highest), z
        if abs(z - last) < _TOLERANCE:
            break
    return float(z)
