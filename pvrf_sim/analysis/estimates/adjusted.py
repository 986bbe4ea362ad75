"""The doubly robust results of an analysis, which reuse the fits of its cross-validation."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.dummy import DummyClassifier

from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.analysis.cohort.patients import Cohort
from pvrf_sim.analysis.estimates.cross_validation import Splits, Validation
from pvrf_sim.analysis.estimates.ratios import from_log, ratio_scales
from pvrf_sim.basics.seeds import named_seed
from pvrf_sim.effects.contrasts import arm_numbers, final_model
from pvrf_sim.effects.doubly_robust.balance import Balance
from pvrf_sim.effects.doubly_robust.folds import Split
from pvrf_sim.effects.doubly_robust.scores import CrossFitting, Scores
from pvrf_sim.effects.intervals import with_interval
from pvrf_sim.effects.subgroups import InteractionTest, contrasts_within, interaction_test
from pvrf_sim.effects.trial import Trial
from pvrf_sim.survival.outcome import followed_until


class Adjusted(NamedTuple):
    """One method's doubly robust results."""

    scores: Scores
    overall: Mapping[str, Any]
    """The difference between the arms in all patients, with each arm's RMST and their ratio."""
    subgroups: pd.DataFrame
    differences: Mapping[str, InteractionTest | None]
    """The interaction test for each set of disjoint subgroups; None unless two have intervals."""


def patients_by_arm(cohort: Cohort, rows: np.ndarray) -> dict[str, dict[str, int]]:
    """The numbers of patients and of events among these rows, in each arm of the contrast."""
    members = {arm: rows & cohort.arms[arm] for arm in cohort.contrast or ()}
    return {
        arm: {"n": int(each.sum()), "n_events": int(cohort.event[each].sum())}
        for arm, each in members.items()
    }


class Adjuster:
    """Computes doubly robust results. All methods share its pseudo-values, weights and folds."""

    def __init__(self, config: AnalysisConfig, cohort: Cohort, splits: Splits) -> None:
        self._config, self._cohort, self._splits = config, cohort, splits
        self._fittings: dict[str | None, CrossFitting] = {}

    @property
    def balance(self) -> Balance | None:
        """The covariate balance after weighting; None where no propensity model was fitted."""
        return next((fitting.balance for fitting in self._fittings.values()), None)

    def weighted_cohort(self) -> Cohort | None:
        """The cohort with inverse propensity weights; None if no propensity model was fitted.

        Each of the two contrasted arms then resembles the whole cohort. Any other arm has weights
        of 0.
        """
        if self.balance is None:
            return None
        outcome = self._cohort.outcome
        inverse = next(iter(self._fittings.values())).weighting.weights.mean(axis=0)
        weighted = outcome._replace(weights=outcome.relative_weights * inverse)
        return replace(self._cohort, outcome=weighted)

    def prepare(self, model: Any) -> CrossFitting:
        """The cross-fitting set-up for ``model``, computed once for each censoring model."""
        own = getattr(final_model(model), "censoring_model", None)
        censoring_model = self._config.censoring_model or own
        if censoring_model not in self._fittings:
            self._fittings[censoring_model] = self._fitting(model, censoring_model)
        return self._fittings[censoring_model]

    def scores(self, model: Any, validation: Validation) -> Scores:
        """The doubly robust scores. The first cross-fitting reuses the cross-validation fits."""
        return self.prepare(model).scores(model, [validation.by_arm[:, :, None]])

    def summarise(self, scores: Scores) -> Adjusted:
        members = {name: rows.to_numpy() for name, rows in self._cohort.subgroups.items()}
        table = contrasts_within(
            scores, {name: rows for name, rows in members.items() if rows.any()}
        )
        families = self._cohort.subgroup_families.items()
        differences = {title: interaction_test(table.reindex(each)) for title, each in families}
        counts = [patients_by_arm(self._cohort, members[name]) for name in table.index]
        table = table.drop(columns="errors").assign(arms=counts)
        return Adjusted(scores, self._overall(scores), table, differences)

    def _overall(self, scores: Scores) -> dict[str, Any]:
        cohort, means = self._cohort, [with_interval(*mean) for mean in scores.arm_means()]
        assert cohort.contrast is not None
        rmsts = np.array([mean.estimate for mean in means])
        # An arm without events gets an RMST of exactly tau, so no ratio of time lost is made of
        # noise.
        early = cohort.event & ~followed_until(cohort.time, self._config.horizon)
        rmsts[[not early[cohort.arms[arm]].any() for arm in cohort.contrast]] = self._config.horizon
        scales = ratio_scales(rmsts, self._config.horizon, cohort.has_competing)
        return {
            **scores.contrast()._asdict(),
            "arms": {
                arm: {key: getattr(mean, key) for key in ("estimate", "se", "lower", "upper")}
                for arm, mean in zip(cohort.contrast, means, strict=True)
            },
            **{key: from_log(scale and scores.contrast(scale)) for key, scale in scales.items()},
        }

    def _fitting(self, model: Any, censoring_model: str | None) -> CrossFitting:
        config, cohort = self._config, self._cohort
        assert cohort.contrast is not None
        arms = arm_numbers(cohort.X, cohort.treatment, cohort.contrast)
        seed = named_seed(config.seed, "doubly robust")
        tests = self._splits.tests.values()
        return CrossFitting.of(
            model,
            Trial(cohort.inputs, cohort.y, cohort.treatment, cohort.contrast, arms, config.horizon),
            # A DummyClassifier gives every patient each arm's overall share as the propensity.
            propensity=DummyClassifier() if config.randomised else None,
            censoring_model=censoring_model,
            random_state=seed,
            first=Split([(np.flatnonzero(~test), np.flatnonzero(test)) for test in tests], seed),
        )
