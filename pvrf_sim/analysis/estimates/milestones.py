"""Values that are read from one Kaplan-Meier curve: survival at a time, and the median.

The 95% limits are those of R's ``survfit``, which are symmetric on the log scale. With competing
events the curve is 1 minus the cumulative incidence, and the log is that of the incidence.
"""

from bisect import bisect_left
from typing import Any

import numpy as np

from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.analysis.cohort.patients import Cohort
from pvrf_sim.basics.errors import InputError
from pvrf_sim.comparisons.data import TrialData
from pvrf_sim.effects.intervals import with_interval
from pvrf_sim.survival.entry import gap_before
from pvrf_sim.survival.kaplan_meier import Influence, kaplan_meier
from pvrf_sim.survival.outcome import Outcome

NOT_REACHED = "not reached"
BEYOND_FOLLOW_UP = "beyond follow-up"

# Probabilities that differ by less than this are taken to be equal, as in R's survfit.
ROUNDING_ERROR = 1.5e-8
# The search for the median's upper limit first scans the band at up to this many times.
_N_SCANNED = 200


class SurvivalCurve:
    """One sample's Kaplan-Meier curve. Reported times have ``origin``, the landmark, added."""

    def __init__(self, outcome: Outcome, origin: float = 0.0) -> None:
        self._outcome, self._origin = outcome, origin
        self._curves = TrialData.of_one(outcome, np.zeros(len(outcome.time)), {}).curves[0]

    def milestone(self, time: float) -> dict[str, Any]:
        """The probability of no event by ``time``, which counts from time 0, not the landmark."""
        if not self._curves.is_known(time - self._origin)[0]:
            unknown = dict.fromkeys(("estimate", "se", "lower", "upper"), np.nan)
            return {"time": time, **unknown, "note": BEYOND_FOLLOW_UP}
        return {"time": time, **self._survival(time - self._origin), "note": None}

    def median(self) -> dict[str, Any]:
        """The time at which the curve reaches one half, or NaN if it never does.

        The limits are the times at which the confidence bands reach it (Brookmeyer and Crowley).
        """
        times, survival = self._steps()
        middle = int(np.sum(survival > 0.5 + ROUNDING_ERROR))
        estimate = times[middle] if middle < len(times) else np.nan
        if middle + 1 < len(times) and survival[middle] > 0.5 - ROUNDING_ERROR:
            # The curve equals one half between these two times, so the median is their midpoint.
            estimate = times[middle : middle + 2].mean()
        found = {
            "estimate": estimate,
            "lower": self._first_crossing(times[: middle + 1], "lower"),
            "upper": self._upper_limit(times[middle:]),
        }
        shifted = {key: time + self._origin for key, time in found.items()}
        return shifted | {"note": NOT_REACHED if np.isnan(estimate) else None}

    def _steps(self) -> tuple[np.ndarray, np.ndarray]:
        """The event times and the survival just after each, up to any gap with nobody at risk."""
        outcome, curve = self._outcome, kaplan_meier(self._outcome)
        gap = None if outcome.entry is None else gap_before(outcome.entry, outcome.time, np.inf)
        is_step = (curve.events > 0) & (curve.times <= (gap[0] if gap and gap[0] else np.inf))
        return curve.times[is_step], curve.survival[is_step]

    def _survival(self, time: float) -> dict[str, float]:
        estimate = float(self._curves.estimate(time, "survival", hold_level=True)[0][0])
        estimate = 0.0 if estimate < ROUNDING_ERROR else estimate
        influence = Influence(estimate, self._curves.influence(time, "survival")[0])
        se, is_incidence = influence.se(self._outcome.clusters), self._outcome.has_competing
        probability, limits = 1 - estimate if is_incidence else estimate, np.full(2, np.nan)
        # A probability of 0 or 1 has a standard error of 0, which is no measure of its precision.
        if 0 < estimate < 1:
            log = with_interval(np.log(probability), se / probability)
            limits = np.exp(np.minimum([log.lower, log.upper], 0))
        lower, upper = 1 - limits[::-1] if is_incidence else limits
        return {"estimate": estimate, "se": se, "lower": lower, "upper": upper}

    def _has_crossed(self, time: float, band: str) -> bool:
        survival = self._survival(time)
        is_zero = band == "lower" and survival["estimate"] == 0
        return is_zero or survival[band] <= 0.5 + ROUNDING_ERROR

    def _first_crossing(self, times: np.ndarray, band: str) -> float:
        """The first of ``times`` at which a confidence band, assumed to fall, is at most 0.5."""
        position = bisect_left(times.tolist(), True, key=lambda at: self._has_crossed(at, band))
        return times[position] if position < len(times) else np.nan

    def _upper_limit(self, times: np.ndarray) -> float:
        """The median's upper confidence limit: the first time that the upper band is at most 0.5.

        The band can rise again where few are at risk, so a coarse scan precedes the bisection.
        """
        for block in np.array_split(times, min(len(times), _N_SCANNED)) if len(times) else ():
            if self._has_crossed(block[-1], "upper"):
                return self._first_crossing(block, "upper")
        return np.nan


def milestone_times(config: AnalysisConfig, cohort: Cohort) -> list[float]:
    """The sorted times at which survival is reported. A time outside follow-up is refused."""
    last = cohort.table_time.max()
    for time in config.milestones:
        if time <= cohort.landmark:
            raise InputError(
                f"--milestones: {time:.12g} is not after the landmark, {cohort.landmark:.12g}. "
                "Milestones are on the table's clock, as tau is."
            )
        if time > max(last, config.tau):
            raise InputError(
                f"--milestones: {time:.12g} lies beyond the end of follow-up, {last:.12g}. Give "
                "milestones in the unit of the times."
            )
    return sorted(set(config.milestones or [config.tau]))


def median_follow_up(outcome: Outcome) -> dict[str, Any]:
    """The median time from entry to censoring, by the reverse Kaplan-Meier method.

    Censoring counts as the event, and an event of any kind counts as censoring.
    """
    duration = outcome.time if outcome.entry is None else outcome.time - outcome.entry
    reverse = Outcome.of(duration, ~outcome.ended, None, None, outcome.weights, outcome.clusters)
    return SurvivalCurve(reverse).median()
