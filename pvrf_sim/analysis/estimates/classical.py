"""What every RMST analysis reports: Kaplan-Meier means by arm, and a GEE's coefficients.

With competing events, Aalen-Johansen takes Kaplan-Meier's place, and an RMST is tau minus the
time lost to the event.
"""

import warnings

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.patients import Cohort
from pvrf_sim.basics.errors import DataWarning, InputError, listing
from pvrf_sim.effects.intervals import with_interval
from pvrf_sim.models.pseudo_value.gee import PseudoValueGEE
from pvrf_sim.survival.horizon import FEW_SUBJECTS, largest_tau
from pvrf_sim.survival.kaplan_meier import kaplan_meier, restricted_mean
from pvrf_sim.survival.outcome import Outcome, followed_until, read_outcome

_N_HORIZONS = 60
_ONE_PATIENT = "It rests on one patient, whose outcome alone says nothing of its precision."


def check_horizon(cohort: Cohort, tau: float) -> None:
    limits = {arm: largest_tau(each.time, each.ended) for arm, each in _by_arm(cohort).items()}
    limit = min(limits.values())
    if not followed_until(np.array(limit), tau):
        each = listing(f"{arm}: {value:.12g}" for arm, value in limits.items())
        raise InputError(
            f"tau = {tau:.12g} lies beyond the end of follow-up. The largest usable tau is "
            f"{limit:.12g}" + (f" (by arm, {each})." if cohort.treatment else ".")
        )
    if not (cohort.event & ~followed_until(cohort.time, tau)).any():
        raise InputError(
            f"No event happens before tau = {tau:g}, so every RMST equals tau. Check the event "
            f"coding, and that tau is in the unit of the times (the last is {cohort.time.max():g})."
        )


def kaplan_meier_table(cohort: Cohort, tau: float) -> pd.DataFrame:
    rows = {}
    for arm, (time, event, competing, *_) in _by_arm(cohort).items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            rmst, se = restricted_mean(time, event, tau, competing)
        for warning in caught:
            where = f"in the arm '{arm}': " if cohort.treatment else ""
            warnings.warn(f"{where}{warning.message}", DataWarning, stacklevel=2)
        interval = with_interval(rmst, se)
        rows[arm] = {
            "n": len(time),
            "n_events": int(event.sum()),
            "n_at_risk": int(followed_until(time, tau).sum()),
            "rmst": rmst,
            "se": se,
            "lower": interval.lower,
            "upper": interval.upper,
        }
        if cohort.competing is not None:
            rows[arm] |= {"n_competing": int(competing.sum()), "time_lost": tau - rmst}
    return pd.DataFrame.from_dict(rows, orient="index")


def arm_comparisons(
    means: pd.DataFrame, contrast: tuple[str, str] | None
) -> dict[str, pd.DataFrame]:
    """The ``difference`` and ``ratio`` of each arm and the contrast's second, the first on top."""
    if contrast is None:
        return {}
    first, second = contrast
    others = means.loc[[first, *(arm for arm in means.index if arm not in contrast)]]
    base = means.loc[second]
    tables = {
        "difference": _wald(others["rmst"] - base["rmst"], np.hypot(others["se"], base["se"])),
        "ratio": _ratio(others, base, "rmst"),
    }
    if "time_lost" in means:
        tables["time_lost_ratio"] = _ratio(others, base, "time_lost")
    return tables


def difference_by_horizon(cohort: Cohort, tau: float) -> pd.DataFrame | None:
    """The unadjusted contrast and its interval against ``tau``, while both arms are followed."""
    if cohort.contrast is None:
        return None
    arms = [_by_arm(cohort)[arm] for arm in cohort.contrast]
    end = max(tau, min(np.sort(arm.time)[-FEW_SUBJECTS:][0] for arm in arms))
    horizons = np.unique([*np.linspace(0, end, _N_HORIZONS + 1)[1:], tau])
    with warnings.catch_warnings():
        # Too few subjects are left only at or before tau, and the table of arms has said so.
        warnings.simplefilter("ignore", DataWarning)
        first, second = (
            pd.DataFrame([restricted_mean(time, event, each, competing) for each in horizons])
            for time, event, competing, *_ in arms
        )
    table = _wald(first["estimate"] - second["estimate"], np.hypot(first["se"], second["se"]))
    return table.assign(tau=horizons)[["tau", "estimate", "se", "lower", "upper"]]


def gee_table(cohort: Cohort, tau: float, censoring_model: str | None) -> pd.DataFrame:
    """The model's ``inference_``, with a ``note`` on each term that has no interval."""
    table = PseudoValueGEE(tau, censoring_model=censoring_model).fit(cohort.X, cohort.y).inference_
    return table.assign(note=table["se_small_sample"].isna().map({True: _ONE_PATIENT, False: None}))


def survival_curves(cohort: Cohort) -> pd.DataFrame:
    """Each arm's curve: ``arm``, ``time``, ``at_risk`` and ``survival``.

    With competing events, also the cumulative incidences ``event`` and ``competing``.
    """
    curves = []
    for arm, (time, event, competing, *_) in _by_arm(cohort).items():
        curve = kaplan_meier(Outcome(time, event, competing))
        columns = {"time": curve.times, "at_risk": curve.at_risk, "survival": curve.survival}
        if cohort.competing is not None:
            other = kaplan_meier(Outcome(time, competing, event))
            columns |= {"event": 1 - curve.survival, "competing": 1 - other.survival}
        curves.append(pd.DataFrame({"arm": arm, **columns}))
    return pd.concat(curves, ignore_index=True)


def _by_arm(cohort: Cohort) -> dict[str, Outcome]:
    outcome = read_outcome(cohort.y)
    return {arm: outcome.rows(mask) for arm, mask in cohort.arms.items()}


def _ratio(others: pd.DataFrame, base: pd.Series, key: str) -> pd.DataFrame:
    """NaN where a mean is 0, as the time lost is in an arm without events."""
    top, bottom = others[key].where(others[key] > 0), base[key] if base[key] > 0 else np.nan
    table = _wald(np.log(top / bottom), np.hypot(others["se"] / top, base["se"] / bottom))
    table[["estimate", "lower", "upper"]] = np.exp(table[["estimate", "lower", "upper"]])
    return table.drop(columns="se")


def _wald(estimate: pd.Series, se: pd.Series) -> pd.DataFrame:
    return pd.DataFrame(with_interval(estimate.to_numpy(), se.to_numpy())._asdict(), estimate.index)
