"""What each method of a stored study estimates and tests, and whether its null hypothesis holds."""

import math
from collections.abc import Mapping
from typing import Any

from pvrf_sim.comparisons.null_hypothesis import Hypothesis
from pvrf_sim.simulation.design import TREATMENT
from pvrf_sim.simulation.predictors import names_in
from pvrf_sim.study.store.manifest import Manifest, StoredCell
from pvrf_sim.survival.estimands import LOG_HAZARD_RATIO, RMST_DIFFERENCE, Estimand

TIME_LOST = "restricted mean time lost to the event of interest"


class MethodAim:
    """One method's estimand and hypothesis, as they are shown under ``report_as``."""

    def __init__(self, name: str, manifest: Manifest, report_as: str) -> None:
        self.method, self._test, self._report_as = manifest.methods[name], manifest.test, report_as
        self.estimand = self.method.target
        self.sign = self.estimand.sign(report_as) if self.estimand else math.nan
        """The sign that turns stored estimates to the reported direction; NaN for a pure test."""
        is_tested = self.method.has_test
        self.hypothesis = self.method.hypothesis(self._test) if self._test and is_tested else None
        pure_test = None if self.estimand else self.method.batch_test()
        self._title = pure_test.title if pure_test else "contrast"

    def estimand_words(self, has_competing: bool) -> str:
        if self.estimand is None:
            return ""
        return estimand_words(self.estimand, self._report_as, has_competing)

    def descriptions(self, cell: StoredCell, measured: Mapping[str, Any]) -> dict[str, Any]:
        """The summary's descriptive columns for this method in one design and at one horizon."""
        directions = self.estimand.directions if self.estimand else None
        described = {
            "estimand": self.method.estimand,
            "direction": directions[self._report_as == "b_minus_a"] if directions else None,
            "competing": cell.has_competing,
        }
        if not (self.hypothesis and self._test and measured["n_tested"]):
            return described
        n_looks, is_pure_test = len(cell.design.settings[0].looks), self.estimand is None
        shared_margin = self._test.margin if self.estimand is RMST_DIFFERENCE else 0.0
        words = self.hypothesis.words(self._report_as)
        holds = null_holds(self.hypothesis, cell, self.sign * measured["ate_true"])
        # A user's method that returns only p-values, such as a rank test, has the RMST difference
        # as its default estimand, but does not test it.
        gives_only_p = self.method.interval == "own" and math.isnan(measured["ate"])
        if gives_only_p and self.estimand is RMST_DIFFERENCE and not self.hypothesis.null_value:
            words = "the arms do not differ, in the sense of the method's own test"
            holds = null_holds(self.hypothesis._replace(estimand=None), cell, math.nan)
        return described | {
            "test": "cause-specific " * (is_pure_test and cell.has_competing) + self._title,
            "alpha": self._test.alpha,
            "alternative": self._test.alternative,
            "margin": shared_margin if self.method.margin is None else self.method.margin,
            "null_hypothesis": words,
            "null_holds": holds,
            "n_analyses": n_looks + 1 if n_looks else math.nan,
        }


def estimand_words(estimand: Estimand, report_as: str, has_competing: bool) -> str:
    """Describes an estimand and its direction; with competing events, for the event of interest."""
    if estimand is RMST_DIFFERENCE:
        first, second = "AB" if (estimand.sign(report_as) > 0) != has_competing else "BA"
        return f"{TIME_LOST if has_competing else 'RMST'} in arm {first} minus arm {second}"
    is_cause_specific = has_competing and estimand is LOG_HAZARD_RATIO
    return "cause-specific " * is_cause_specific + estimand.words(report_as)


def null_holds(hypothesis: Hypothesis, cell: StoredCell, truth: float) -> bool | None:
    """Whether a null hypothesis is true in a design; None if the design does not tell.

    ``truth`` is the estimand's true value in the stored direction, or NaN. Without one, a test of
    equal hazards is judged by the treatment's effects on the hazard.
    """
    if not math.isnan(truth):
        return hypothesis.is_true_at(truth)
    design, (setting,) = cell.design, cell.design.settings
    is_of_hazards = hypothesis.estimand in (None, LOG_HAZARD_RATIO) and not hypothesis.null_value
    if design.generator or not is_of_hazards:
        return None
    if setting.event_b not in (None, setting.event) or TREATMENT in names_in(design.effects):
        return False
    effects = design.treatment.periods(cell.calibrated.get("transition")).values()
    return all(map(Hypothesis(LOG_HAZARD_RATIO, hypothesis.alternative).is_true_at, effects))
