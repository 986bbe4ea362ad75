"""Exact leave-one-out pseudo-values of the RMST, in O(n log n).

Leaving a subject out lowers the risk set by one at every time up to the subject's own, and
changes no later factor of the Kaplan-Meier product. So all leave-one-out curves follow one
shared curve until their subject leaves, and are a multiple of the full curve afterwards. The
code tracks the small *gap* between the curves, since n*a - (n-1)*b loses digits as n grows.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvrf_sim.compilation import kernel
from pvrf_sim.survival.horizon import checked_horizons
from pvrf_sim.survival.outcome import checked_outcome, starts_new_time


def pseudo_values(time: ArrayLike, event: ArrayLike, tau: Any) -> np.ndarray:
    """Jackknife pseudo-values of the RMST: n*RMST - (n-1)*(RMST without subject i).

    The RMST is the area under the Kaplan-Meier curve. The shape is (n,), or (n, k) for a sequence
    of k horizons. Values may be negative or exceed tau.
    """
    time, event = checked_outcome(time, event)
    values = jackknife(time, event, checked_horizons(time, event, tau))
    return values if np.ndim(tau) else values[:, 0]


def jackknife(time: np.ndarray, event: np.ndarray, horizons: np.ndarray) -> np.ndarray:
    """Pseudo-values of shape (n, k), for an outcome and horizons that are already checked."""
    order = np.argsort(time)
    ascending, died = time[order], event[order]
    first = starts_new_time(ascending)
    values = np.empty((len(horizons), len(time)))
    scratch = np.empty(len(time))
    for row, tau in zip(values, horizons, strict=True):
        _jackknife_sorted(ascending, died, first, float(tau), scratch)
        row[order] = scratch
    return values.T


@kernel
def _jackknife_sorted(
    time: np.ndarray, died: np.ndarray, first: np.ndarray, tau: float, out: np.ndarray
) -> None:
    n = len(time)
    # Backwards: at the first row of each time, the area after it, given survival past it.
    area, deaths, until = 0.0, 0, tau
    for row in range(n - 1, -1, -1):
        deaths += died[row]
        if first[row]:
            start = min(time[row], tau)
            out[row] = area + (until - start)
            area, deaths, until = out[row] * (1 - deaths / (n - row)), 0, start
    rmst = until + area

    # Forwards: the full curve, its gap to the shared curve, and the area of that gap.
    survival, gap, gap_area, row = 1.0, 0.0, 0.0, 0
    survivors = rmst
    while row < n:
        end, deaths = row + 1, int(died[row])
        while end < n and not first[end]:
            deaths, end = deaths + died[end], end + 1
        at_risk, area_after, start = n - row, out[row], min(time[row], tau)
        gap_area, until = gap_area + gap * (start - until), start
        if at_risk == 1:  # The leave-one-out curve has run out of subjects, and stays flat.
            gap_if_died = gap = gap - survival * deaths
        else:
            share = 1 / (at_risk - 1)
            step = survival * share / at_risk
            gap_if_died = gap * (1 - (deaths - 1) * share) - step * (at_risk - deaths)
            gap = gap * (1 - deaths * share) + step * deaths
        survival *= 1 - deaths / at_risk
        # All who outlive the same deaths get one value to the last bit, or a tree would split them
        # by rounding errors, which differ between processors.
        the_dead = survivors
        if deaths > 0 and start < tau:
            survivors = rmst + (n - 1) * (gap_area + gap * area_after)
            the_dead = rmst + (n - 1) * (gap_area + gap_if_died * area_after)
        for tied in range(row, end):
            out[tied] = the_dead if died[tied] else survivors
        row = end
