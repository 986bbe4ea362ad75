"""Cox models of many subsets of one small sample, such as its training folds, fitted together.

One small fit is nearly all overhead. Here each step of Newton's method serves every subset, and
a subset that is at all irregular is declined, and so left to ``fit_cox`` and its checks.
"""

import numpy as np

from pvrf_sim.models.hazard.curves import Baseline

_MOST_STEPS = 10
# The squared distance to the maximum, in standard errors.
_EXACT = 1e-22
# Beyond these a subset is declined: a predictor, and the information in any standardised direction.
_LARGEST_PREDICTOR, _LEAST_INFORMATION = 10, 1e-3


def fit_subsets(
    matrix: np.ndarray, time: np.ndarray, event: np.ndarray, members: np.ndarray
) -> list[tuple[np.ndarray, Baseline] | None]:
    """The coefficients and baseline of the rows that each row of ``members`` marks."""
    order = np.lexsort((~event, time))
    subsets = _Subsets(matrix[order], time[order], event[order], members[:, order])
    coefficients = np.zeros((len(members), matrix.shape[1]))
    is_regular = np.ones(len(members), dtype=bool)
    for _ in range(_MOST_STEPS):
        gradient, information, steps = subsets.at(coefficients)
        sizes, directions = np.linalg.eigh(information)
        is_regular &= sizes[:, 0] > _LEAST_INFORMATION
        slopes = np.einsum("fij,fi->fj", directions, gradient)
        moves = slopes / np.maximum(sizes, _LEAST_INFORMATION)
        is_moving = is_regular & (np.sum(slopes * moves, axis=1) > _EXACT)
        if not is_moving.any():
            break
        coefficients += np.einsum("fij,fj->fi", directions, moves) * is_moving[:, None]
        is_regular &= np.abs(coefficients @ matrix.T).max(axis=1) < _LARGEST_PREDICTOR
        coefficients[~is_regular] = 0
    return [
        (own, Baseline(subsets.times[hazard > 0], np.log(hazard[hazard > 0]))) if is_done else None
        for own, hazard, is_done in zip(coefficients, steps, is_regular & ~is_moving, strict=True)
    ]


class _Subsets:
    """Rows in order of time, with events first at a tie. Arrays have a leading axis of subsets."""

    def __init__(
        self, matrix: np.ndarray, time: np.ndarray, event: np.ndarray, members: np.ndarray
    ) -> None:
        self._matrix, self._members, self._events = matrix, members, np.flatnonzero(event)
        self._terms = np.vstack([np.ones(len(time)), matrix.T])
        self.times, self._starts, self._tie = np.unique(
            time[event], return_index=True, return_inverse=True
        )
        self._first_at_risk = time.searchsorted(time[event])
        self._times_passed = self.times.searchsorted(time, "right")
        self._counts = members[:, event] * 1.0
        self._observed = self._counts @ matrix[event]
        # Efron's ties: the share of the subset's tied events that have left before each.
        before = self._counts.cumsum(axis=1) - self._counts
        before -= before[:, self._starts[self._tie]]
        self._gone = self._counts * before / np.maximum(self._in_tie(self._counts), 1)
        self._has_ties = bool(self._gone.any())

    def at(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The gradient, the information, and the baseline hazard's step at each of ``times``."""
        risks = np.exp(coefficients @ self._terms[1:]) * self._members
        weighted = risks[:, None] * self._terms
        met = weighted[..., ::-1].cumsum(axis=-1)[..., -1 - self._first_at_risk]
        if self._has_ties:
            met -= self._gone[:, None] * self._in_tie(weighted[..., self._events])
        steps = self._counts / np.maximum(met[:, 0], 1e-300)
        means, by_time = met[:, 1:] * steps[:, None], np.add.reduceat(steps, self._starts, axis=1)
        hazard = np.hstack([np.zeros((len(steps), 1)), by_time.cumsum(axis=1)])
        hazard = hazard[:, self._times_passed]
        if self._has_ties:
            hazard[:, self._events] -= self._in_tie(steps * self._gone)
        expected = weighted[:, 1:] * hazard[:, None]
        information = expected @ self._matrix - means @ means.swapaxes(1, 2)
        return self._observed - expected.sum(axis=-1), information, by_time

    def _in_tie(self, values: np.ndarray) -> np.ndarray:
        """For each event, the sum over the events at its time."""
        return np.add.reduceat(values, self._starts, axis=-1)[..., self._tie]
