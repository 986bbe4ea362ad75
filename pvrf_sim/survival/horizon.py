"""Checks that the data's follow-up supports a horizon tau."""

from typing import Any

import numpy as np

from pvrf_sim.basics.errors import FollowUpError, InputError, WarningKind
from pvrf_sim.survival.entry import refuse_gap, warn_of_few_at_risk
from pvrf_sim.survival.outcome import TIE_TOLERANCE, Outcome, entered_before, followed_until

FEW_FOLLOWED_UNTIL_TAU = WarningKind("few_followed_until_tau")

FEW_SUBJECTS = 10


def as_horizons(tau: Any) -> np.ndarray:
    """Validates tau, a positive number or a sequence of them, and returns it as a vector."""
    # A single number skips the slower checks below, since this runs in every fold.
    if type(tau) in (int, float) and 0 < tau < 2**53:
        return np.array([tau], dtype=float)
    horizons = np.atleast_1d(np.asarray(tau))
    numeric = horizons.dtype.kind in "iuf" and horizons.ndim == 1 and horizons.size > 0
    if not numeric or not np.all(np.isfinite(horizons) & (horizons > 0)):
        raise InputError(f"tau must be a positive number or a sequence of them, not {tau!r}.")
    return horizons.astype(float)


def single_horizon(tau: Any) -> float:
    horizons = as_horizons(tau)
    if np.ndim(tau) != 0:
        raise InputError(f"tau must be a single number here, not {tau!r}.")
    return float(horizons[0])


def largest_tau(time: np.ndarray, event: np.ndarray) -> float:
    """The largest usable horizon: the last observed time, or infinity if the curve ends at 0."""
    time, event = np.asarray(time, dtype=float), np.asarray(event, dtype=bool)
    last = float(time.max())
    return np.inf if event[followed_until(time, last)].all() else last


def refuse_beyond_follow_up(outcome: Outcome, tau: float, where: str = "") -> None:
    """Refuses a horizon after the end of follow-up, or after a gap in it."""
    used = outcome.used_rows()
    if not len(used.time):
        raise FollowUpError(f"Nobody{where} has both time at risk and a weight above 0.")
    refuse_gap(used, tau, where)
    limit = largest_tau(used.time, used.ended)
    if tau * (1 - TIE_TOLERANCE) > limit:
        raise FollowUpError(
            f"tau = {tau:.12g} lies beyond the end of follow-up{where}. "
            f"The largest usable tau is {limit:.12g}."
        )


def checked_horizons(outcome: Outcome, tau: Any) -> np.ndarray:
    """Returns tau as a vector. Refuses a tau beyond follow-up, and warns if few remain at risk."""
    horizons, used = as_horizons(tau), outcome.used_rows()
    for horizon in (horizons.max(), horizons.min()) if len(horizons) > 1 else horizons:
        refuse_beyond_follow_up(used, horizon)
    warn_of_few_at_risk(used, horizons.max())
    for horizon in horizons:
        followed = followed_until(used.time, horizon)
        entered = True if used.entry is None else entered_before(used.entry, horizon)
        count, n_rows = np.count_nonzero(followed & entered), len(followed)
        if count < min(FEW_SUBJECTS, n_rows // 10) and not used.ended[~followed].all():
            FEW_FOLLOWED_UNTIL_TAU.warn(
                f"Only {count} of {n_rows} subjects are still followed at tau = {horizon:g}, "
                "so the estimate is unstable. Consider a shorter horizon.",
                about=f"tau = {horizon:g}",
                stacklevel=3,
            )
    return horizons
