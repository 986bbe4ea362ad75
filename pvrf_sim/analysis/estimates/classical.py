"""What every RMST analysis reports: Kaplan-Meier means by arm, and a GEE's coefficients.

With competing events, Aalen-Johansen takes Kaplan-Meier's place, and an RMST is tau minus the
time lost to the event.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.patients import Cohort
from pvrf_sim.analysis.estimates.milestones import SurvivalCurve
from pvrf_sim.basics.clusters import count_clusters, warn_of_few_clusters
from pvrf_sim.basics.errors import as_data_warning
from pvrf_sim.effects.intervals import with_interval
from pvrf_sim.models.pseudo_value.gee import PseudoValueGEE
from pvrf_sim.survival.entry import gap_before
from pvrf_sim.survival.horizon import FEW_SUBJECTS
from pvrf_sim.survival.kaplan_meier import checked_mean, kaplan_meier
from pvrf_sim.survival.outcome import TIE_TOLERANCE, Outcome

_NO_INTERVAL = "It rests on one {0}, whose outcome alone says nothing of its precision."


def kaplan_meier_by_arm(cohort: Cohort, tau: float, milestones: list[float]) -> dict[str, Any]:
    """Each arm's counts, RMST, median and survival at the milestones, as summary.json has them."""
    rows: dict[str, dict[str, Any]] = {}
    warn_of_few_clusters(cohort.outcome.clusters)
    for arm, outcome in _by_arm(cohort).items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            rmst, se = checked_mean(outcome, tau)
        for warning in map(as_data_warning, caught):
            where = f"in the arm '{arm}': " if cohort.treatment else ""
            warning.kind.warn(f"{where}{warning}", arm)
        n_clusters = np.inf if outcome.clusters is None else count_clusters(outcome.clusters)
        interval = with_interval(rmst, se, n_clusters - 1)
        curve = SurvivalCurve(outcome, cohort.landmark)
        rows[arm] = {
            "n": len(outcome.time),
            "n_events": int(outcome.event.sum()),
            "n_at_risk": int(_at_risk(outcome, np.array([tau]))[0]),
            "rmst": rmst,
            "se": se,
            "lower": interval.lower,
            "upper": interval.upper,
            "median": curve.median(),
            "milestones": [curve.milestone(time) for time in milestones],
        }
        if cohort.has_competing:
            rows[arm] |= {"n_competing": int(outcome.competing.sum()), "time_lost": tau - rmst}
        if outcome.clusters is not None:
            rows[arm] |= {"n_clusters": n_clusters}
    return rows


def gee_table(cohort: Cohort, tau: float, censoring_model: str | None) -> pd.DataFrame:
    """The GEE's coefficients and intervals, with a ``note`` on each term that has no interval."""
    table = PseudoValueGEE(tau, censoring_model=censoring_model).fit(cohort.X, cohort.y).inference_
    note = _NO_INTERVAL.format("patient" if cohort.outcome.clusters is None else "cluster")
    return table.assign(note=table["se_small_sample"].isna().map({True: note, False: None}))


def survival_curves(cohort: Cohort) -> pd.DataFrame:
    """Each arm's curve, in the columns ``arm``, ``time``, ``at_risk`` and ``survival``.

    With competing events, ``event`` and ``competing`` hold the cumulative incidences. ``at_risk``
    is the unweighted number at risk since the previous row's time, so each entry time has a row
    too. Times count from time 0, not from the landmark, and arms are given by their labels.
    """
    curves = []
    for arm, outcome in _by_arm(cohort).items():
        times = np.union1d(outcome.time, [] if outcome.entry is None else outcome.entry)
        survival = _curve_at(outcome, times)
        columns = {
            "time": times + cohort.landmark,
            "at_risk": _at_risk(outcome, times),
            "survival": survival,
        }
        if cohort.has_competing:
            other = outcome._replace(event=outcome.competing, competing=outcome.event)
            columns |= {"event": 1 - survival, "competing": 1 - _curve_at(other, times)}
        curves.append(pd.DataFrame({"arm": cohort.labels.level(cohort.treatment, arm), **columns}))
    return pd.concat(curves, ignore_index=True)


def well_followed_until(outcome: Outcome) -> float:
    """The last time with at least ``FEW_SUBJECTS`` at risk, before any gap with nobody at risk."""
    gap = None if outcome.entry is None else gap_before(outcome.entry, outcome.time, np.inf)
    times = outcome.time[outcome.time <= gap[0]] if gap and gap[0] else outcome.time
    return float(times[_at_risk(outcome, times) >= FEW_SUBJECTS].max(initial=0))


def _by_arm(cohort: Cohort) -> dict[str, Outcome]:
    """The outcome of each arm that has a patient with a weight above 0."""
    outcomes = {arm: cohort.outcome.rows(mask) for arm, mask in cohort.arms.items()}
    return {arm: outcome for arm, outcome in outcomes.items() if outcome.is_used.any()}


def _curve_at(outcome: Outcome, times: np.ndarray) -> np.ndarray:
    curve = kaplan_meier(outcome)
    return np.append(1, curve.survival)[np.searchsorted(curve.times, times, "right")]


def _at_risk(outcome: Outcome, times: np.ndarray) -> np.ndarray:
    """The number at risk at each time: those who have entered, and have not left before it."""
    just_before = times * (1 - TIE_TOLERANCE)
    n_left = np.searchsorted(np.sort(outcome.time), just_before)
    if outcome.entry is None:
        return len(outcome.time) - n_left
    return np.searchsorted(np.sort(outcome.entry), just_before, "right") - n_left
