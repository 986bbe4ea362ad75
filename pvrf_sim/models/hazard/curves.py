"""Exact areas under survival curves that are given by their hazards.

Hazards are held as logarithms, so that extreme linear predictors cannot overflow.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import exprel, factorial

_CELLS_PER_BLOCK = 2**15
# The cap on a log hazard. Survival is 0 far below it, and the squared hazard cannot yet overflow.
_LOG_HUGE = 300.0
# For a cumulative hazard of up to 8, 42 terms of the exponential series are exact to rounding.
_SERIES_LIMIT, _FACTORIALS = 8.0, factorial(np.arange(42))
# If the baseline hazard has more jumps than this, the RMST is interpolated as a function of the
# linear predictor.
_MOST_STEPS_SUMMED = 300
_KNOTS = chebyshev.chebpts1(22)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_KNOTS, len(_KNOTS) - 1))


class Baseline(NamedTuple):
    """The baseline cumulative hazard, as its jump times and the logarithms of its increments."""

    times: np.ndarray
    log_steps: np.ndarray

    def log_hazard(self, at: np.ndarray, side: Any = "right") -> np.ndarray:
        """The log cumulative hazard at the given times, or just before with ``side="left"``."""
        cumulative = np.concatenate([[-np.inf], np.logaddexp.accumulate(self.log_steps)])
        return cumulative[np.searchsorted(self.times, at, side)]

    def log_steps_at(self, times: np.ndarray) -> np.ndarray:
        """The log increment of the cumulative hazard at each time, or -inf where it has none."""
        position = np.minimum(np.searchsorted(self.times, times), len(self.times) - 1)
        return np.where(self.times[position] == times, self.log_steps[position], -np.inf)


def bounded_exp(log_hazards: np.ndarray) -> np.ndarray:
    """The exponential, capped at exp(300) so that sums and squares of it cannot overflow."""
    return np.exp(np.minimum(log_hazards, _LOG_HUGE))


def proportional_area(causes: Sequence[tuple[np.ndarray, Baseline]], tau: float) -> np.ndarray:
    """Each row's RMST under proportional hazards, allowing for any competing event.

    ``causes`` has the linear predictor and baseline hazard of the event, and of the competing one.
    """
    if len(causes) == 1:
        return step_area(*causes[0], 0.0, tau)
    times = np.unique(np.concatenate([baseline.times for _, baseline in causes]))
    times = times[times < tau]
    steps = [(predictor, baseline.log_steps_at(times)) for predictor, baseline in causes]

    def log_hazards(rows: slice) -> list[np.ndarray]:
        return [predictor[rows, None] + log_steps for predictor, log_steps in steps]

    return tau - time_lost(log_hazards, len(causes[0][0]), times, times, tau)


def step_area(predictor: np.ndarray, baseline: Baseline, start: float, end: float) -> np.ndarray:
    """The integral of exp(-exp(predictor) H(t)) from start to end, where H starts at 0."""
    times = baseline.times[: baseline.times.searchsorted(end)]
    if not len(times):
        return np.full(len(predictor), end - start)
    widths = np.concatenate([times[1:], [end]]) - times
    area = partial(
        _area_of_steps, widths, np.logaddexp.accumulate(baseline.log_steps[: len(times)])
    )
    areas = area(predictor) if len(times) <= _MOST_STEPS_SUMMED else _interpolated(area, predictor)
    return np.minimum(np.maximum(times[0] - start + areas, 0), end - start)


def _area_of_steps(
    widths: np.ndarray, log_heights: np.ndarray, predictor: np.ndarray
) -> np.ndarray:
    """The area under exp(-exp(predictor) H) for each predictor, where H is a step function.

    With z for a row's final cumulative hazard, the area is exp(-z) times a power series in z with
    positive terms. That costs far less than an exponential for each row and step.
    """
    last = bounded_exp(predictor + log_heights[-1])
    remaining = -np.expm1(log_heights - log_heights[-1])
    series = widths @ np.vander(remaining, len(_FACTORIALS), increasing=True) / _FACTORIALS
    areas = np.empty(len(predictor))
    for rows in _blocks(len(predictor), len(series)):
        powers = np.vander(np.minimum(last[rows], _SERIES_LIMIT), len(series), increasing=True)
        # einsum is used because the rounding of a matrix product would make a row's prediction
        # depend on which other rows are predicted with it.
        areas[rows] = np.exp(-last[rows]) * np.einsum("ij,j->i", powers, series)
    steep = np.flatnonzero(last > _SERIES_LIMIT)
    for rows in _blocks(len(steep), len(widths)):
        curves = np.exp(-bounded_exp(predictor[steep[rows], None] + log_heights))
        areas[steep[rows]] = np.einsum("ij,j->i", curves, widths)
    return areas


def _interpolated(area: Callable[[np.ndarray], np.ndarray], predictor: np.ndarray) -> np.ndarray:
    """The RMST ``area(predictor)`` by Chebyshev interpolation, which is fast for large data.

    Between two consecutive integer values of the linear predictor, a polynomial matches the area to
    rounding error for any baseline hazard. The knots are fixed, so no row's value depends on the
    other rows.
    """
    finite = np.clip(predictor, -(_LOG_HUGE**2), _LOG_HUGE**2)
    starts, piece = np.unique(np.floor(finite), return_inverse=True)
    values = area((starts[:, None] + (_KNOTS + 1) / 2).ravel()).reshape(len(starts), -1)
    series = np.einsum("ij,kj->ik", values, _TO_SERIES)
    return chebyshev.chebval(2 * (finite - starts[piece]) - 1, series[piece].T, tensor=False)


def time_lost(
    log_hazards: Callable[[slice], list[np.ndarray]],
    n_rows: int,
    starts: np.ndarray,
    ends: np.ndarray,
    tau: float,
) -> np.ndarray:
    """Each row's restricted mean time lost to the event of interest, under competing risks.

    Time is divided into intervals from ``starts`` to ``ends``. ``log_hazards(rows)`` gives the log
    of each interval's increase in the cumulative hazard, for the event and then for any competing
    event. The hazard is constant within an interval, and one of length 0 is a point mass.
    """
    lost = np.empty(n_rows)
    for rows in _blocks(n_rows, len(ends)):
        causes = [bounded_exp(each) for each in log_hazards(rows)]
        total = np.sum(causes, axis=0)
        reached = np.ones_like(total)
        reached[:, 1:] = np.exp(-np.cumsum(total[:, :-1], axis=1))
        if_it_ends = -np.expm1(-total) * (tau - ends)
        if np.any(ends > starts):
            if_it_ends += (ends - starts) * (1 - exprel(-total))
        share = causes[0] / np.maximum(total, np.finfo(float).tiny)
        lost[rows] = np.sum(reached * share * if_it_ends, axis=1)
    return np.clip(lost, 0, tau)


def _blocks(n_rows: int, n_columns: int) -> list[slice]:
    size = max(1, _CELLS_PER_BLOCK // max(n_columns, 1))
    return [slice(first, first + size) for first in range(0, n_rows, size)]
