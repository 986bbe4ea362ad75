"""The probability that the largest of a few correlated standard normal variables exceeds z.

Each algorithm takes a correlation matrix and a z for each trial. With ``two_sided`` the maximum is
of the absolute values. They are deterministic, unlike the Monte Carlo algorithms of libraries.
"""

from itertools import combinations, product

import numpy as np
from scipy.special import ndtr, owens_t

_ANGLES = (np.arange(512) + 0.5) * 2 * np.pi / 512
# Two variables whose unit vectors are nearer than this distance are taken to be the same variable.
_SAME_DIRECTION = 1e-6
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(32)


def tail_by_cones(correlation: np.ndarray, z: np.ndarray, two_sided: bool) -> np.ndarray:
    """P(max > z) for three or more normal variables whose correlation matrix has rank 3 or less.

    Each variable is then a·X, for a unit vector a and a standard normal X in three dimensions. The
    region where one variable is the largest is a cone around its vector. Along each ray at right
    angles to that axis the probability has a closed form, so only the ray's angle is integrated
    numerically.
    """
    values, vectors = np.linalg.eigh(correlation)
    directions = (vectors * np.sqrt(np.maximum(values, 0))[:, None, :])[:, :, -3:]
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    if two_sided:
        directions = np.hstack([directions, -directions])
    total, height = np.zeros(len(z)), z[:, None]
    for index in range(directions.shape[1]):
        steepest, is_repeat = _cone(directions, index)
        widest = np.hypot(1, 1 / np.maximum(steepest, 1e-100))
        above = np.maximum(height, 0)
        chance = ndtr(-above) - ndtr(-above * widest) / widest
        # For a negative z, add the part of the cone below its apex, which exists where the cone
        # opens wider than a half-space in that direction.
        if (z < 0).any():
            nearest = np.hypot(1, 1 / np.maximum(-steepest, 1e-100))
            chance += (0.5 - ndtr(np.minimum(height, 0) * nearest)) / nearest
        total += np.where(is_repeat, 0, chance.mean(axis=1))
    return total


def _cone(directions: np.ndarray, index: int) -> tuple[np.ndarray, np.ndarray]:
    """Describes the cone of directions in which variable ``index`` is the largest.

    Returns the reciprocal of the cone's radius at height 1 for each angle around its axis, and
    whether the variable duplicates an earlier one, whose cone it then shares.
    """
    axis = directions[:, index]
    first = np.cross(axis, np.eye(3)[np.abs(axis).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    second = np.cross(axis, first)
    steepest = np.full((len(axis), len(_ANGLES)), -np.inf)
    is_repeat = np.zeros(len(axis), dtype=bool)
    for other in range(directions.shape[1]):
        if other == index:
            continue
        vector = directions[:, other]
        # Half the squared distance of two unit vectors is one minus their correlation.
        drop = np.sum((axis - vector) ** 2, axis=1) / 2
        is_same = drop < _SAME_DIRECTION**2
        is_repeat |= is_same & (other < index)
        x, y = (
            np.sum(vector * each, axis=1) / np.where(is_same, 1, drop) for each in (first, second)
        )
        slope = x[:, None] * np.cos(_ANGLES) + y[:, None] * np.sin(_ANGLES)
        steepest = np.maximum(steepest, np.where(is_same[:, None], -np.inf, slope))
    return steepest, is_repeat


def tail_by_plackett(correlation: np.ndarray, z: np.ndarray, two_sided: bool) -> np.ndarray:
    """P(max > z) for two to four normal variables with any correlations, by Plackett's identity.

    It starts from independent variables, and integrates the probability's derivative while all
    correlations grow in proportion to their values. The derivative by one correlation is the
    density of that pair at a corner of the region, times the conditional probability that the other
    variables lie inside the region.
    """
    # The substitution 1 - u**4 concentrates the quadrature nodes near the full correlations, where
    # the integrand is steep if the matrix is nearly singular.
    u, k = (_NODES + 1) / 2, correlation.shape[1]
    path, widths, height = 1 - u**4, 2 * u**3 * _NODE_WEIGHTS, z[:, None]
    signs = (1, -1) if two_sided else (1,)
    single = len(signs) * ndtr(-z)
    total = single * sum((1 - single) ** power for power in range(k))
    for (i, j), sign in product(combinations(range(k), 2), signs):
        others = [index for index in range(k) if index not in (i, j)]
        # The corner (z, -z) is the corner (z, z) once the second variable's sign is reversed.
        slope = sign * np.clip(correlation[:, i, j, None], -1, 1)
        pair = path * slope
        first, second = (path * correlation[:, others, each].T[:, :, None] for each in (i, j))
        # The other variables are regressed on the pair's sum and difference, which are independent.
        by_sum = (first + sign * second) / np.sqrt(2 * (1 + pair))
        by_difference = (first - sign * second) / np.sqrt(2 * (1 - pair))
        mean = by_sum * height * np.sqrt(2 / (1 + pair))
        sd = np.sqrt(np.maximum(1 - by_sum**2 - by_difference**2, 1e-100))
        limits = {side: (side * height - mean) / sd for side in signs}
        if len(others) == 2:
            covariance = path * correlation[:, others[0], others[1], None]
            rho = (covariance - by_sum.prod(axis=0) - by_difference.prod(axis=0)) / sd.prod(axis=0)
            corners = product(signs, signs)
            inside = sum(
                a * b * _bivariate_cdf(limits[a][0], limits[b][1], rho) for a, b in corners
            )
        else:
            inside = np.prod(sum(side * ndtr(limits[side]) for side in signs), axis=0)
        density = np.exp(-(height**2) / (1 + pair)) / (2 * np.pi * np.sqrt(1 - pair**2))
        total -= len(signs) * (slope * density * inside * widths).sum(axis=1)
    return total


def _bivariate_cdf(x: np.ndarray, y: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """The standard bivariate normal distribution function, by Owen's (1956) T function."""
    rho = np.clip(rho, -1 + 1e-15, 1 - 1e-15)
    x, y = (np.where(each == 0, 1e-100, each) for each in (x, y))
    root = np.sqrt(1 - rho**2)
    wedges = owens_t(x, (y / x - rho) / root) + owens_t(y, (x / y - rho) / root)
    return (ndtr(x) + ndtr(y) - ((x < 0) != (y < 0))) / 2 - wedges
