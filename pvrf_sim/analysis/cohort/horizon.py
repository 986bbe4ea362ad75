"""Refuses a horizon up to which the patients' RMST cannot be estimated."""

import numpy as np

from pvrf_sim.analysis.cohort.patients import Cohort
from pvrf_sim.basics.errors import FollowUpError, InputError, listing
from pvrf_sim.survival.entry import gap_before
from pvrf_sim.survival.horizon import largest_tau
from pvrf_sim.survival.outcome import Outcome, followed_until


def check_horizon(cohort: Cohort, tau: float) -> None:
    """Refuses a tau beyond follow-up, after a period with nobody at risk, or before every event.

    ``tau`` and the times in the messages count from time 0, not from the landmark.
    """
    landmark = cohort.landmark
    arms = {arm: cohort.outcome.rows(rows) for arm, rows in cohort.arms.items()}
    limits = {arm: landmark + largest_tau(each.time, each.ended) for arm, each in arms.items()}
    limit = min(limits.values())
    if not followed_until(np.array(limit), tau):
        each = listing(f"{arm}: {value:.12g}" for arm, value in limits.items())
        raise InputError(
            f"tau = {tau:.12g} lies beyond the end of follow-up. The largest usable tau is "
            f"{limit:.12g}" + (f" (by arm, {each})." if cohort.treatment else ".")
        )
    for arm, outcome in arms.items():
        _refuse_gap(outcome, landmark, tau, f" in the arm '{arm}'" if cohort.treatment else "")
    if not (cohort.event & ~followed_until(cohort.table_time, tau)).any():
        period = "between the landmark and" if landmark else "before"
        raise InputError(
            f"No event happens {period} tau = {tau:g}, so every RMST is the same. Check the event "
            "coding, and that tau is in the unit of the times (the last is "
            f"{cohort.table_time.max():g})."
        )


def _refuse_gap(outcome: Outcome, landmark: float, tau: float, where: str) -> None:
    """Refuses a period before tau in which delayed entry leaves nobody at risk."""
    if outcome.entry is None or not (
        gap := gap_before(outcome.entry, outcome.time, tau - landmark)
    ):
        return
    start, end = (landmark + time for time in gap)
    shorter = f"Choose a tau of at most {start:.12g}, or measure" if gap[0] else "Measure"
    raise FollowUpError(
        f"Nobody is at risk{where} between the times {start:.12g} and {end:.12g}, so survival to "
        f"tau = {tau:.12g} cannot be estimated. {shorter} time from a later start, with a "
        f"--landmark of {end:.12g} or more."
    )
