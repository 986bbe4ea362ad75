"""The arms compared without a model, by the tests that simulation studies use."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.patients import Cohort
from pvrf_sim.analysis.estimates.classical import well_followed_until
from pvrf_sim.basics.errors import DataWarning, InputError, listing
from pvrf_sim.comparisons.base import BatchTest, Comparison, Question
from pvrf_sim.comparisons.data import TrialData
from pvrf_sim.comparisons.kaplan_meier import KaplanMeier
from pvrf_sim.comparisons.logrank import LogRank
from pvrf_sim.effects.intervals import p_value, with_interval
from pvrf_sim.survival.entry import refuse_gap, warn_of_few_at_risk
from pvrf_sim.survival.kaplan_meier import Influence, difference_error, rmst_influence
from pvrf_sim.survival.outcome import PARTS

_N_HORIZONS = 60
_STRATA = ("stratum",)


def arm_comparisons(cohort: Cohort, tau: float) -> dict[str, dict[str, Any]]:
    """Each arm against the contrast's second: ``difference``, ``ratio`` and ``logrank``."""
    if cohort.contrast is None:
        return {}
    first, second = cohort.contrast
    means = {arm: rmst_influence(cohort.outcome, tau, rows) for arm, rows in cohort.arms.items()}
    lost = {arm: Influence(tau - mean.estimate, -mean.values) for arm, mean in means.items()}
    ratios = {"ratio": means} | ({"time_lost_ratio": lost} if cohort.has_competing else {})
    comparisons = {}
    for arm in dict.fromkeys(arm for arm in (first, *cohort.arms) if arm != second):
        data = _two_arms(cohort, arm, second)
        comparisons[arm] = {
            "difference": _interval(KaplanMeier().compare(data, Question(tau))),
            **{kind: _ratio(cohort, each, arm, second) for kind, each in ratios.items()},
            "logrank": _logrank(LogRank(), data, tau),
        }
    return comparisons


def stratified_comparison(cohort: Cohort, tau: float) -> dict[str, Any] | None:
    """The contrast's ``difference`` and ``logrank`` within strata, and the strata's ``sizes``."""
    if cohort.contrast is None or cohort.strata is None:
        return None
    data, sizes = _two_arms(cohort, *cohort.contrast), _checked_strata(cohort, tau)
    whole, stratified = (
        KaplanMeier(strata=by).compare(data, Question(tau)) for by in ((), _STRATA)
    )
    # What holds without strata too has been said of each arm.
    for note in stratified.notes.get(0, ()):
        if str(note) not in map(str, whole.notes.get(0, ())):
            warnings.warn(f"in the stratified difference: {note}", DataWarning, stacklevel=2)
    logrank = _logrank(LogRank(strata=_STRATA), data, tau)
    return {"sizes": sizes, "difference": _interval(stratified), "logrank": logrank}


def difference_by_horizon(cohort: Cohort, tau: float) -> pd.DataFrame | None:
    """The unadjusted contrast and its interval against ``tau``, while both arms are followed."""
    if cohort.contrast is None:
        return None
    ends = (well_followed_until(cohort.outcome.rows(cohort.arms[arm])) for arm in cohort.contrast)
    horizons = np.unique([*np.linspace(0, max(tau, min(ends)), _N_HORIZONS + 1)[1:], tau])
    data = _two_arms(cohort, *cohort.contrast)
    table = pd.DataFrame([_interval(KaplanMeier().compare(data, Question(at))) for at in horizons])
    return table.assign(tau=horizons)[["tau", "estimate", "se", "lower", "upper"]].dropna(
        subset="estimate"
    )


def _two_arms(cohort: Cohort, first: str, second: str) -> TrialData:
    rows = cohort.arms[first] | cohort.arms[second]
    codes = {} if cohort.strata is None else {_STRATA[0]: cohort.strata.codes[rows]}
    return TrialData.of_one(cohort.outcome.rows(rows), cohort.arms[second][rows], codes)


def _checked_strata(cohort: Cohort, tau: float) -> dict[str, dict[str, int]]:
    """The patients of each stratum in each arm of the contrast."""
    assert cohort.contrast is not None and cohort.strata is not None
    counts = pd.crosstab(cohort.strata, cohort.X[cohort.treatment].array)[list(cohort.contrast)]
    if not len(compared := counts.index[counts.min(axis=1) > 0]):
        raise InputError(
            f"--strata: no stratum has patients of both arms, so there is nothing to compare. The "
            f"strata are {listing(f'({name})' for name in counts.index)}."
        )
    for stratum in compared if cohort.outcome.entry is not None else ():
        for arm in cohort.contrast:
            outcome = cohort.outcome.rows(cohort.arms[arm] & (cohort.strata == stratum))
            where = f" in the arm '{arm}' of the stratum ({stratum})"
            refuse_gap(outcome, tau, where)
            warn_of_few_at_risk(outcome, tau, where)
    return counts[counts.any(axis=1)].to_dict("index")


def _interval(found: Comparison) -> dict[str, float]:
    parts = (np.ravel(part)[0] for part in (found.estimate, found.se, found.df))
    return with_interval(*parts)._asdict()


def _logrank(test: BatchTest, data: TrialData, tau: float) -> dict[str, Any]:
    """``z`` is positive where the second arm has more events than expected."""
    if others := [PARTS[part] for part in data.sampling if part not in test.takes]:
        note = f"The log-rank test does not allow for {' or '.join(others)}."
        return {"z": None, "p_value": None, "note": note}
    found = test.compare(data, Question(tau))
    if (se := found.se[0]) == 0:
        return {"z": None, "p_value": None, "note": str(found.notes[0][0])}
    return {"z": found.estimate[0] / se, "p_value": p_value(found.estimate[0], se), "note": None}


def _ratio(
    cohort: Cohort, means: dict[str, Influence], first: str, second: str
) -> dict[str, float]:
    """NaN where a mean is 0, as the time lost is in an arm without events."""
    top, bottom = means[first], means[second]
    if min(top.estimate, bottom.estimate) <= 0:
        return dict.fromkeys(("estimate", "lower", "upper", "p_value"), np.nan)
    influence = top.values / top.estimate - bottom.values / bottom.estimate
    error = difference_error(influence, cohort.outcome, cohort.arms[first], cohort.arms[second])
    log = with_interval(np.log(top.estimate / bottom.estimate), *error)._asdict()
    bounds = {key: np.exp(log[key]) for key in ("estimate", "lower", "upper")}
    return bounds | {"p_value": log["p_value"]}
