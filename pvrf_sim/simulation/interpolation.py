"""Piecewise polynomial interpolation of a costly, smooth function, with its error checked."""

from collections.abc import Callable

import numpy as np

_PIECES_PER_UNIT = 32
# Larger absolute arguments are not interpolated. No real design has such a log hazard ratio.
_LARGEST_ARGUMENT = 256
_DEGREE = 4
# The Chebyshev nodes on [0, 1], at which each piece's polynomial equals the interpolated function.
_NODES = (1 + np.polynomial.chebyshev.chebpts1(_DEGREE + 1)) / 2
_COEFFICIENTS_FROM_VALUES = np.linalg.inv(np.vander(_NODES))
# The points on [0, 1] at which the error is checked, since Chebyshev interpolation's peaks there.
_CHECKS = (1 + np.polynomial.chebyshev.chebpts2(_DEGREE + 2)[[0, 2, 3, -1]]) / 2


class Interpolant:
    """A function of one variable, computed from polynomials on a fixed grid of short pieces.

    A piece's polynomial is fitted when an argument first falls in it. Where it misses the function
    by more than ``tolerance``, as near a kink, the function itself is used. The grid is fixed, so a
    value never depends on which other values were asked for.
    """

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], tolerance: float) -> None:
        self._function, self._tolerance = function, tolerance
        n_pieces = 2 * _LARGEST_ARGUMENT * _PIECES_PER_UNIT
        self._is_fitted = np.zeros(n_pieces, bool)
        self._coefficients = np.zeros((_DEGREE + 1, n_pieces))
        # The first and last pieces stand for all arguments beyond the grid.
        self._is_fitted[[0, -1]], self._coefficients[:, [0, -1]] = True, np.nan

    def __call__(self, x: np.ndarray) -> np.ndarray:
        scaled = x * _PIECES_PER_UNIT
        starts, middle = np.floor(scaled), len(self._is_fitted) // 2
        pieces = np.clip(starts + middle, 0, 2 * middle - 1).astype(np.intp)
        if not (is_fitted := self._is_fitted.take(pieces)).all():
            self._fit(np.unique(pieces[~is_fitted]))
        values = _polynomial([each.take(pieces) for each in self._coefficients], scaled - starts)
        if (is_missed := np.isnan(values)).any():
            values[is_missed] = self._function(x[is_missed])
        return values

    def _fit(self, pieces: np.ndarray) -> None:
        starts = pieces - len(self._is_fitted) // 2
        points = (starts + np.append(_NODES, _CHECKS)[:, None]) / _PIECES_PER_UNIT
        at_nodes, at_checks = np.split(
            self._function(points.ravel()).reshape(points.shape), [len(_NODES)]
        )
        # The terms are summed one by one, since a matrix product's rounding depends on its size.
        terms = zip(_COEFFICIENTS_FROM_VALUES.T, at_nodes, strict=True)
        coefficients = np.asarray(sum(np.outer(*each) for each in terms))
        errors = np.abs(_polynomial(list(coefficients), _CHECKS[:, None]) - at_checks).max(axis=0)
        self._coefficients[:, pieces] = np.where(errors <= self._tolerance, coefficients, np.nan)
        self._is_fitted[pieces] = True


def _polynomial(coefficients: list[np.ndarray], x: np.ndarray) -> np.ndarray:
    """Horner's rule, with the highest power's coefficient first."""
    values = coefficients[0] * x
    for each in coefficients[1:-1]:
        values += each
        values *= x
    values += coefficients[-1]
    return values
