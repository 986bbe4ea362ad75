"""Pseudo-values of the RMST in O(n log n), exact unless there are weights or delayed entry.

Leaving a subject out lowers the number at risk by one at every time up to the subject's own, and
changes no later factor of the Kaplan-Meier product. So until that time every leave-one-out curve
equals the Kaplan-Meier curve with one fewer at risk, and afterwards it is a multiple of the
full-sample curve. The code tracks the small difference (``gap``) between these two curves, since
n*a - (n-1)*b loses digits as n grows.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvrf_sim.basics.compilation import kernel
from pvrf_sim.basics.errors import WarningKind
from pvrf_sim.survival.entry import as_population, population_weights
from pvrf_sim.survival.entry_assumptions import warn_of_informative_entry
from pvrf_sim.survival.horizon import checked_horizons
from pvrf_sim.survival.kaplan_meier import infinitesimal_pseudo_values
from pvrf_sim.survival.outcome import Outcome, starts_new_time, warn_of_no_time_at_risk

PSEUDO_VALUES_NEED_WEIGHTS = WarningKind("pseudo_values_need_weights")


def pseudo_values(
    time: ArrayLike,
    event: ArrayLike,
    tau: Any,
    competing: ArrayLike | None = None,
    *,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    for_regression: bool = False,
) -> Any:
    """Each subject's pseudo-value of min(T, tau): n*RMST - (n-1)*(RMST without that subject).

    A regression on them estimates E[min(T, tau) | X], if censoring depends on no covariate. With
    delayed entry or weights the jackknife is the infinitesimal one. The values' mean, under the
    sampling weights, is the RMST.

    Parameters
    ----------
    time, event : arrays of shape (n,)
        As in ``survival_outcome``.
    tau : float or sequence of float
        The horizons.
    competing : array of shape (n,), optional
        Marks competing events; the RMST is then that of ``restricted_mean`` with them.
    entry, weights, clusters : arrays of shape (n,), optional
        As in ``survival_outcome``. Clusters change no value, only a regression's standard errors.
    for_regression : bool, default False
        Whether to return the values with the weights that a regression on them must use. With
        delayed entry the values are then those of the weighted sample, and a regression needs both
        to be unbiased.

    Returns
    -------
    array of shape (n,), or (n, k) for k horizons
        Values may be negative or exceed tau. With ``for_regression``, a pair of these and the
        weights, of shape (n,).

    Examples
    --------
    >>> import pvrf_sim as pv
    >>> pv.pseudo_values([2, 4, 6, 8], [1, 0, 1, 0], tau=8)
    array([2., 7., 5., 9.])
    """
    outcome = Outcome.of(time, event, competing, entry, weights, clusters)
    warn_of_no_time_at_risk(outcome)
    horizons = checked_horizons(outcome, tau)
    warn_of_informative_entry(outcome, horizons.max())
    columns = slice(None) if np.ndim(tau) else 0
    if for_regression:
        return jackknife(outcome, horizons)[:, columns], population_weights(outcome)
    if outcome.entry is None:
        return jackknife(outcome, horizons)[:, columns]
    PSEUDO_VALUES_NEED_WEIGHTS.warn(
        "With delayed entry the mean of these pseudo-values is the RMST, but a regression on them "
        "is biased. For that, pass for_regression=True and use the weights that it returns."
    )
    return infinitesimal_pseudo_values(outcome, horizons)[:, columns]


def jackknife(outcome: Outcome, horizons: np.ndarray) -> np.ndarray:
    """The pseudo-values by (row, horizon), without checking the horizons against follow-up.

    With delayed entry or sampling weights, a regression on them must use ``population_weights``.
    """
    if outcome.entry is not None or outcome.weights is not None:
        return infinitesimal_pseudo_values(as_population(outcome), horizons)
    order = np.argsort(outcome.time)
    ascending, died = outcome.time[order], outcome.event[order]
    ended = outcome.ended[order] if outcome.has_competing else None
    first = starts_new_time(ascending)
    values = np.empty((len(horizons), len(order)))
    scratch = np.empty(len(order))
    for row, tau in zip(values, horizons, strict=True):
        if ended is None:
            _jackknife_sorted(ascending, died, first, float(tau), scratch)
        else:
            _jackknife_competing(ascending, died, ended, first, float(tau), scratch)
        row[order] = scratch
    return values.T


@kernel
def _jackknife_sorted(
    time: np.ndarray, died: np.ndarray, first: np.ndarray, tau: float, out: np.ndarray
) -> None:
    """Writes to ``out`` the pseudo-values of rows sorted by time, without competing events.

    ``first`` marks the first row of each distinct time. ``_jackknife_competing`` gives the same
    values up to rounding error. That error can decide how a forest orders levels of equal mean, so
    merging the two functions would change the results of existing studies.
    """
    n = len(time)
    # The backward pass stores, for each distinct time, the area under the survival curve from that
    # time to tau, conditional on surviving past that time.
    area, deaths, until = 0.0, 0, tau
    for row in range(n - 1, -1, -1):
        deaths += died[row]
        if first[row]:
            start = min(time[row], tau)
            out[row] = area + (until - start)
            area, deaths, until = out[row] * (1 - deaths / (n - row)), 0, start
    rmst = until + area

    # The forward pass updates the Kaplan-Meier curve (survival), its excess over the same curve
    # computed with one fewer at risk at every time (gap), and the integral of that excess
    # (gap_area).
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
        # Subjects who outlive the same deaths get exactly the same pseudo-value. Otherwise a tree
        # could split them on rounding errors, which differ between processors.
        the_dead = survivors
        if deaths > 0 and start < tau:
            survivors = rmst + (n - 1) * (gap_area + gap * area_after)
            the_dead = rmst + (n - 1) * (gap_area + gap_if_died * area_after)
        for tied in range(row, end):
            out[tied] = the_dead if died[tied] else survivors
        row = end


@kernel
def _jackknife_competing(
    time: np.ndarray,
    died: np.ndarray,
    ended: np.ndarray,
    first: np.ndarray,
    tau: float,
    out: np.ndarray,
) -> None:
    """Fills in the pseudo-values of rows sorted by time, as tau minus the time lost.

    ``died`` marks the event of interest, ``ended`` any event, and ``first`` the first row of each
    time. The curves are those of survival free of any event.
    """
    n = len(time)
    # The backward pass stores, for each distinct time, the mean time lost before tau by the
    # subjects who are still event-free after that time.
    lost, deaths, exits = 0.0, 0, 0
    for row in range(n - 1, -1, -1):
        deaths, exits = deaths + died[row], exits + ended[row]
        if first[row]:
            out[row] = lost
            lost += (deaths * max(tau - time[row], 0.0) - exits * lost) / (n - row)
            deaths, exits = 0, 0
    whole = tau - lost

    # The forward pass updates the event-free survival curve (survival), its excess over the same
    # curve computed with one fewer at risk at every time (gap), and the resulting difference in
    # mean time lost (gap_lost).
    survival, gap, gap_lost, row = 1.0, 0.0, 0.0, 0
    survivors = whole
    while row < n:
        end, deaths, exits = row + 1, int(died[row]), int(ended[row])
        while end < n and not first[end]:
            deaths, exits, end = deaths + died[end], exits + ended[end], end + 1
        at_risk, lost_later, left = n - row, out[row], max(tau - time[row], 0.0)
        the_dead = the_others = survivors
        if exits > 0 and left > 0 and at_risk == 1:
            # The leave-one-out curve has run out of subjects, and stays flat.
            the_dead = whole - (n - 1) * (gap_lost + survival * left)
            the_others = whole - (n - 1) * gap_lost
        elif exits > 0 and left > 0:
            share = 1 / (at_risk - 1)
            step = survival * share / at_risk
            # The curve with one fewer at risk still counts the left-out subject's own event, which
            # lowers it by this much.
            own = (survival - gap) * share
            gap_lost += deaths * (gap * share - step) * left
            gap = gap * (1 - exits * share) + step * exits
            survival *= 1 - exits / at_risk
            survivors = whole - (n - 1) * (gap_lost + gap * lost_later)
            the_others = survivors + (n - 1) * own * lost_later
            the_dead = the_others - (n - 1) * own * left
        for tied in range(row, end):
            out[tied] = the_dead if died[tied] else the_others if ended[tied] else survivors
        row = end
