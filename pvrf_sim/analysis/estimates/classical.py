"""What every RMST analysis reports: Kaplan-Meier means by arm, and a GEE's coefficients."""

import warnings

import numpy as np
import pandas as pd
from scipy.stats import norm

from pvrf_sim.analysis.cohort.patients import Cohort
from pvrf_sim.errors import DataWarning, InputError, listing
from pvrf_sim.models.pseudo_value.gee import PseudoValueGEE
from pvrf_sim.survival.horizon import largest_tau
from pvrf_sim.survival.kaplan_meier import kaplan_meier, restricted_mean
from pvrf_sim.survival.outcome import followed_until

_Z = norm.ppf(0.975)


def check_horizon(cohort: Cohort, tau: float) -> None:
    limits = {
        arm: largest_tau(cohort.time[mask], cohort.event[mask]) for arm, mask in cohort.arms.items()
    }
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
    for arm, mask in cohort.arms.items():
        time, event = cohort.time[mask], cohort.event[mask]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            rmst, se = restricted_mean(time, event, tau)
        for warning in caught:
            where = f"in the arm '{arm}': " if cohort.treatment else ""
            warnings.warn(f"{where}{warning.message}", DataWarning, stacklevel=2)
        rows[arm] = {
            "n": len(time),
            "n_events": int(event.sum()),
            "n_at_risk": int(followed_until(time, tau).sum()),
            "rmst": rmst,
            "se": se,
            "lower": rmst - _Z * se,
            "upper": rmst + _Z * se,
        }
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
    difference = _wald(others["rmst"] - base["rmst"], np.hypot(others["se"], base["se"]))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = _wald(
            np.log(others["rmst"] / base["rmst"]),
            np.hypot(others["se"] / others["rmst"], base["se"] / base["rmst"]),
        ).drop(columns="se")
    ratio[["estimate", "lower", "upper"]] = np.exp(ratio[["estimate", "lower", "upper"]])
    return {"difference": difference, "ratio": ratio}


def gee_table(cohort: Cohort, tau: float, censoring_model: str | None) -> pd.DataFrame:
    model = PseudoValueGEE(tau, censoring_model=censoring_model).fit(cohort.X, cohort.y)
    return _wald(model.coefficients_["estimate"], model.coefficients_["se"])


def _wald(estimate: pd.Series, se: pd.Series) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "estimate": estimate,
            "se": se,
            "lower": estimate - _Z * se,
            "upper": estimate + _Z * se,
            "p_value": 2 * norm.sf(abs(estimate / se)),
        }
    )


def survival_curves(cohort: Cohort) -> pd.DataFrame:
    """Each arm's Kaplan-Meier curve: ``arm``, ``time``, ``at_risk`` and ``survival``."""
    curves = []
    for arm, mask in cohort.arms.items():
        curve = kaplan_meier(cohort.time[mask], cohort.event[mask])
        columns = {"time": curve.times, "at_risk": curve.at_risk, "survival": curve.survival}
        curves.append(pd.DataFrame({"arm": arm, **columns}))
    return pd.concat(curves, ignore_index=True)
