"""Cox models of all training folds of one small sample, fitted together.

A small fit's time is nearly all Python overhead, so one vectorised Newton iteration for all folds
makes a doubly robust contrast up to four times as fast. A fold with a nearly singular information
or extreme predictors gets no result here, and is left to ``fit_cox`` and its checks.
"""

import numpy as np

from pvrf_sim.basics.encoding import Coded
from pvrf_sim.basics.errors import InputError
from pvrf_sim.models.base import FoldRows
from pvrf_sim.models.hazard.curves import Baseline, proportional_area
from pvrf_sim.models.linear_design import LinearDesign
from pvrf_sim.survival.outcome import Outcome

# Folds are fitted together only if rows x terms x folds is at most this. Larger fits gain nothing.
_MOST_CELLS = 200_000
_MOST_STEPS = 10
# A fit has converged when its Newton decrement, the squared distance to the maximum in standard
# errors, is below this.
_CONVERGED = 1e-22
# A fold is left to the ordinary Cox fit if a linear predictor exceeds 10 in absolute value, or if
# an eigenvalue of its information matrix is below 0.001.
_LARGEST_PREDICTOR, _LEAST_INFORMATION = 10, 1e-3


def predict_together(
    rows: Coded, outcome: Outcome, folds: FoldRows, versions: np.ndarray, horizons: np.ndarray
) -> list[np.ndarray | None]:
    """Fits Cox models to all training folds at once, and returns each fold's test predictions.

    ``RMSTModel.predict_folds`` describes the arguments and the result.
    """
    predicted: list[np.ndarray | None] = [None] * len(folds)
    is_plain = outcome.entry is None and outcome.weights is None and outcome.event.any()
    # With missing values the folds have no common design matrix, since each imputes from its rows.
    if not is_plain or np.isnan(rows.codes).any() or rows.codes.size > _MOST_CELLS:
        return predicted
    try:
        design = LinearDesign.fit(*rows, warn=False)
    except InputError:
        return predicted
    matrix = design.matrix(rows.codes)
    if not 0 < matrix.size * len(folds) <= _MOST_CELLS:
        return predicted
    members = np.zeros((len(folds), len(matrix)), dtype=bool)
    for marks, (train, _) in zip(members, folds, strict=True):
        marks[train] = True
    by_cause = [_fit_subsets(matrix, outcome.time, event, members) for event in outcome.causes]
    terms = np.array([design.matrix(each) for each in versions])
    for at, (_, test) in enumerate(folds):
        fits = [fit for each in by_cause if (fit := each[at])]
        if len(fits) == len(by_cause):
            causes = [((terms[:, test] @ slopes).ravel(), base) for slopes, base in fits]
            areas = np.column_stack([proportional_area(causes, tau) for tau in horizons])
            predicted[at] = areas.reshape(len(versions), len(test), -1)
    return predicted


def _fit_subsets(
    matrix: np.ndarray, time: np.ndarray, event: np.ndarray, members: np.ndarray
) -> list[tuple[np.ndarray, Baseline] | None]:
    """The Cox coefficients and baseline hazard in each subset of rows; None if ill-conditioned.

    ``members`` is a boolean matrix with a row for each subset and a column for each subject.
    """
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
        is_moving = is_regular & (np.sum(slopes * moves, axis=1) > _CONVERGED)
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
    """The Cox partial likelihoods of several subsets of the rows, computed together.

    The subset is the first axis of each array. The rows must be sorted by time, with events before
    censorings at a tie.
    """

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
        # For Efron's method, each event needs the share of its subset's tied events that precede
        # it.
        before = self._counts.cumsum(axis=1) - self._counts
        before -= before[:, self._starts[self._tie]]
        self._gone = self._counts * before / np.maximum(self._in_tie(self._counts), 1)
        self._has_ties = bool(self._gone.any())

    def at(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each subset's score, information and baseline hazard increments at ``times``."""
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
        """For each event, the sum of ``values`` over all events at the same time."""
        return np.add.reduceat(values, self._starts, axis=-1)[..., self._tie]
