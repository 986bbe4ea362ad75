"""Which horizons a data set supports. ``event`` marks events of any kind, competing ones too."""

import warnings
from typing import Any

import numpy as np

from pvrf_sim.basics.errors import DataWarning, FollowUpError, InputError
from pvrf_sim.survival.outcome import TIE_TOLERANCE, followed_until

FEW_SUBJECTS = 10


def as_horizons(tau: Any) -> np.ndarray:
    """One horizon or a sequence of them, as a vector."""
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
    """The last time, or infinity where the Kaplan-Meier curve has reached 0 by then."""
    time, event = np.asarray(time, dtype=float), np.asarray(event, dtype=bool)
    last = float(time.max())
    return np.inf if event[followed_until(time, last)].all() else last


def refuse_beyond_follow_up(
    time: np.ndarray, event: np.ndarray, tau: float, where: str = ""
) -> None:
    limit = largest_tau(time, event)
    if tau * (1 - TIE_TOLERANCE) > limit:
        raise FollowUpError(
            f"tau = {tau:.12g} lies beyond the end of follow-up{where}. "
            f"The largest usable tau is {limit:.12g}."
        )


def checked_horizons(time: np.ndarray, event: np.ndarray, tau: Any) -> np.ndarray:
    """The horizons; refuses one past follow-up, and warns of one that few subjects reach."""
    horizons = as_horizons(tau)
    refuse_beyond_follow_up(time, event, horizons.max())
    for horizon in horizons:
        followed = followed_until(time, horizon)
        count = np.count_nonzero(followed)
        if count < min(FEW_SUBJECTS, len(time) // 10) and not event[~followed].all():
            warnings.warn(
                f"Only {count} of {len(time)} subjects are still followed at tau = {horizon:g}, "
                "so the estimate is unstable. Consider a shorter horizon.",
                DataWarning,
                stacklevel=3,
            )
    return horizons
