"""The arms compared without a model, by the estimands and tests that simulation studies use."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.patients import Cohort
from pvrf_sim.analysis.estimates.classical import well_followed_until
from pvrf_sim.analysis.estimates.milestones import BEYOND_FOLLOW_UP, ROUNDING_ERROR
from pvrf_sim.analysis.estimates.ratios import from_log, ratio_scales
from pvrf_sim.basics.errors import InputError, listing
from pvrf_sim.basics.seeds import named_seed
from pvrf_sim.comparisons.base import BatchTest, Comparison, Question
from pvrf_sim.comparisons.data import TrialData
from pvrf_sim.comparisons.hazard_ratio import HazardRatio
from pvrf_sim.comparisons.kaplan_meier import KaplanMeier
from pvrf_sim.comparisons.logrank import LogRank
from pvrf_sim.comparisons.null_hypothesis import Hypothesis
from pvrf_sim.comparisons.permutation import PermutationTest
from pvrf_sim.effects.intervals import AverageContrast, p_value, with_interval
from pvrf_sim.survival.entry import refuse_gap, warn_of_few_at_risk
from pvrf_sim.survival.estimands import (
    LOG_HAZARD_RATIO,
    LOG_RMST_RATIO,
    RMST_DIFFERENCE,
    SURVIVAL_DIFFERENCE,
    Estimand,
)
from pvrf_sim.survival.outcome import PARTS

SMALL_ARM = 50
"""With fewer patients than this in an arm, the normal interval is too narrow."""
N_PERMUTATIONS = 9999

_N_HORIZONS = 60
_STRATUM = "stratum"


class _ArmPair(NamedTuple):
    """Two arms' data in the form that the simulation's tests take: a batch of one trial."""

    data: TrialData
    strata: tuple[str, ...]

    @classmethod
    def of(cls, cohort: Cohort, first: str, second: str, stratified: bool = False) -> Self:
        rows = cohort.arms[first] | cohort.arms[second]
        codes = {} if cohort.strata is None else {_STRATUM: cohort.strata.codes[rows]}
        data = TrialData.of_one(cohort.outcome.rows(rows), cohort.arms[second][rows], codes)
        return cls(data, (_STRATUM,) if stratified else ())

    def kaplan_meier(self, time: float, estimand: Estimand = RMST_DIFFERENCE) -> Comparison:
        question = Question(time, Hypothesis(estimand))
        return KaplanMeier(strata=self.strata).compare(self.data, question)

    def rmst_difference(self, tau: float, seed: int) -> dict[str, Any]:
        """The RMST ``difference``, and also a ``permutation`` interval if an arm is small."""
        difference = _wald(self.kaplan_meier(tau))._asdict()
        if np.bincount(self.data.arm[0]).min() >= SMALL_ARM:
            return {"difference": difference}
        test = PermutationTest(strata=self.strata, n_resamples=N_PERMUTATIONS)
        permutation = dict.fromkeys(("lower", "upper", "p_value"), np.nan)
        if not (note := self._refusal(test, "permutation test")):
            seeds = [named_seed(seed, "permutation test")]
            found = test.compare(self.data, Question(tau, seeds=lambda: seeds))
            permutation = {key: getattr(found, key)[0] for key in permutation}
        details = {"n_resamples": N_PERMUTATIONS, "note": note}
        return {
            "difference": difference,
            "permutation": {"estimate": difference["estimate"], **permutation, **details},
        }

    def ratios(self, tau: float, has_competing: bool) -> dict[str, Any]:
        means = np.array([curves.estimate(tau)[0][0] for curves in self.data.curves])
        return {
            key: from_log(
                scale and _wald(self.kaplan_meier(tau, LOG_RMST_RATIO._replace(scale=scale)))
            )
            for key, scale in ratio_scales(means, tau, has_competing).items()
        }

    def milestone(self, time: float, landmark: float) -> dict[str, Any]:
        """The difference in survival at ``time``, which counts from time 0, not the landmark."""
        found = _wald(self.kaplan_meier(time - landmark, SURVIVAL_DIFFERENCE))
        note = BEYOND_FOLLOW_UP if np.isnan(found.estimate) else None
        if found.se < ROUNDING_ERROR:  # Both curves are at 0 or 1, where the variance is no guide.
            found = with_interval(np.round(found.estimate), np.nan)
        return {"time": time, **found._asdict(), "note": note}

    def hazards(self) -> dict[str, Any]:
        """The ``hazard_ratio``, with Wald's p-value, and the ``logrank`` test."""
        question = Question(np.inf, Hypothesis(LOG_HAZARD_RATIO))
        found = HazardRatio(strata=self.strata).compare(self.data, question)
        # The estimand is B over A, and an analysis gives the first arm over the second.
        ratio = from_log(_wald(found._replace(estimate=-found.estimate)))
        note = str(found.notes[0][0]) if found.notes else None
        return {"hazard_ratio": ratio | {"note": note}, "logrank": self._logrank(question)}

    def _logrank(self, question: Question) -> dict[str, Any]:
        """The log-rank test. ``z`` is positive if the second arm has more events than expected."""
        test = LogRank(strata=self.strata)
        if note := self._refusal(test, "log-rank test"):
            return {"z": None, "p_value": None, "note": note}
        found = test.compare(self.data, question)
        if (se := found.se[0]) == 0:
            return {"z": None, "p_value": None, "note": str(found.notes[0][0])}
        score = found.estimate[0]
        return {"z": score / se, "p_value": p_value(score, se), "note": None}

    def _refusal(self, test: BatchTest, name: str) -> str | None:
        """The reason why the test cannot be used on a sample of this kind, if there is one."""
        parts = [PARTS[part] for part in self.data.sampling if part not in test.takes]
        return f"The {name} does not allow for {' or '.join(parts)}." if parts else None


def arm_comparisons(
    cohort: Cohort, tau: float, milestones: list[float], seed: int
) -> dict[str, dict[str, Any]]:
    """Compares each arm with the reference arm (the contrast's second), as in summary.json."""
    if cohort.contrast is None:
        return {}
    (first, second), comparisons = cohort.contrast, {}
    for arm in dict.fromkeys(arm for arm in (first, *cohort.arms) if arm != second):
        pair = _ArmPair.of(cohort, arm, second)
        comparisons[arm] = {
            **pair.rmst_difference(tau, seed),
            **pair.ratios(tau, cohort.has_competing),
            "milestones": [pair.milestone(time, cohort.landmark) for time in milestones],
            **pair.hazards(),
        }
    return comparisons


def stratified_comparison(cohort: Cohort, tau: float, seed: int) -> dict[str, Any] | None:
    """The contrast's two arms compared within strata, and the strata's ``sizes``."""
    if cohort.contrast is None or cohort.strata is None:
        return None
    pair, sizes = _ArmPair.of(cohort, *cohort.contrast, True), _checked_strata(cohort, tau)
    # A warning that the unstratified comparison also gives was already issued, so it is skipped.
    given = {note.kind for note in pair._replace(strata=()).kaplan_meier(tau).notes.get(0, ())}
    for note in pair.kaplan_meier(tau).notes.get(0, ()):
        if note.kind not in given:
            note.kind.warn(f"{note} This concerns the stratified difference.", "strata")
    return {"sizes": sizes, **pair.rmst_difference(tau, seed), **pair.hazards()}


def difference_by_horizon(cohort: Cohort, tau: float) -> pd.DataFrame | None:
    """The difference in RMST on a grid of horizons, up to tau or while both arms have enough at
    risk.

    The column ``tau`` holds the horizons, counted from time 0 and not from the landmark.
    """
    if cohort.contrast is None:
        return None
    ends = (well_followed_until(cohort.outcome.rows(cohort.arms[arm])) for arm in cohort.contrast)
    horizons = np.unique([*np.linspace(0, max(tau, min(ends)), _N_HORIZONS + 1)[1:], tau])
    pair = _ArmPair.of(cohort, *cohort.contrast)
    table = pd.DataFrame([_wald(pair.kaplan_meier(horizon)) for horizon in horizons])
    table = table.assign(tau=horizons + cohort.landmark).dropna(subset="estimate")
    return table[["tau", "estimate", "se", "lower", "upper"]]


def _checked_strata(cohort: Cohort, tau: float) -> dict[str, dict[str, int]]:
    """The number of patients of each stratum in each arm of the contrast."""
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


def _wald(found: Comparison) -> AverageContrast:
    """The Wald interval and p-value of the batch's only trial."""
    return with_interval(*(np.ravel(part)[0] for part in (found.estimate, found.se, found.df)))
