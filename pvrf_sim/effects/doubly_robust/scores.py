"""Cross-fitted, augmented inverse-propensity-weighted scores for the treatment contrast."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.basics.clusters import warn_of_few_clusters
from pvrf_sim.basics.errors import Severity, WarningKind, listing
from pvrf_sim.basics.parameters import seed_from, whole_number
from pvrf_sim.effects.contrasts import final_model, name_rows
from pvrf_sim.effects.doubly_robust.balance import Balance
from pvrf_sim.effects.doubly_robust.fold_fits import FoldFits
from pvrf_sim.effects.doubly_robust.folds import Split, draw_splits
from pvrf_sim.effects.doubly_robust.formulas import (
    N_FOLDS,
    arm_scores,
    bounded,
    contrast_scores,
    default_repeats,
)
from pvrf_sim.effects.doubly_robust.propensity import Weighting, weighting
from pvrf_sim.effects.estimate import Estimate, contrast_of_rmsts
from pvrf_sim.effects.intervals import AverageContrast, with_interval
from pvrf_sim.effects.target_population import TargetPopulation
from pvrf_sim.effects.trial import Trial
from pvrf_sim.models.pseudo_value.censoring import responses
from pvrf_sim.survival.entry import warn_of_few_at_risk
from pvrf_sim.survival.entry_assumptions import predictors_of_entry, warn_of_informative_entry
from pvrf_sim.survival.estimands import DIFFERENCE, Scale
from pvrf_sim.survival.horizon import checked_horizons, refuse_beyond_follow_up

IMPOSSIBLE_AVERAGE_CONTRAST = WarningKind("impossible_average_contrast", Severity.SERIOUS)
COVARIATES_PREDICT_ENTRY_WITHIN_ARM = WarningKind(
    "covariates_predict_entry_within_arm", Severity.SERIOUS
)


class CrossFitting(NamedTuple):
    """The pseudo-values, folds and propensity weights, which several models' scores can share."""

    trial: Trial
    population: TargetPopulation
    horizons: np.ndarray
    values: np.ndarray
    """Pseudo-values, computed within each arm, of shape (n, k)."""
    splits: list[Split]
    weighting: Weighting

    @classmethod
    def of(
        cls,
        model: Any,
        trial: Trial,
        propensity: Any = None,
        censoring_model: str | None = None,
        n_folds: int = N_FOLDS,
        n_repeats: int | None = None,
        random_state: Any = None,
        first: Split | None = None,
    ) -> "CrossFitting":
        """Prepares the cross-fitting. If ``first`` is given, the first repeat uses its folds."""
        n_folds, seed = whole_number("n_folds", n_folds, 2), seed_from(random_state)
        if n_repeats is None:
            n_repeats = default_repeats(len(trial.arms))
        n_repeats = whole_number("n_repeats", n_repeats, 1)
        horizons = _checked_horizons(trial)
        censoring_model = censoring_model or getattr(final_model(model), "censoring_model", None)
        _warn_of_dependent_entry(trial)
        population = TargetPopulation.of(trial.outcome, trial.arms)
        outcome = population.weighted_outcome()
        values = responses(censoring_model, *trial.coded, outcome, horizons, trial.arms)
        splits = draw_splits(trial, n_folds, n_repeats, seed)
        splits[0] = first or splits[0]
        weights = weighting(propensity, trial, population, values[:, horizons.argmax()], splits)
        return cls(trial, population, horizons, values, splits, weights)

    @property
    def balance(self) -> Balance | None:
        return self.weighting.balance

    def refits(self, model: Any) -> FoldFits:
        return FoldFits(model, self.trial, self.values, self.population)

    def scores(self, model: Any, known: Sequence[np.ndarray] = ()) -> "Scores":
        """The model's doubly robust scores.

        ``known`` holds the model's out-of-fold predictions for the first repeats of the
        cross-fitting, if the caller has them already.
        """
        refits = self.refits(model)
        rest = refits.held_out(self.splits[len(known) :])
        refits.report_failures()
        repeats = zip([*known, *rest], self.splits, self.weighting.weights, strict=True)
        return Scores(self, np.array([self._scores(*repeat) for repeat in repeats]))

    def _scores(self, predicted: np.ndarray, split: Split, weights: np.ndarray) -> np.ndarray:
        if self.weighting.added is not None:
            predicted = self._with_added_terms(predicted, split, self.weighting.added)
        arms, weights = self.trial.arms[:, None], weights[:, None]
        return arm_scores(predicted, self.values, arms, weights, self.horizons)

    def _with_added_terms(
        self, predicted: np.ndarray, split: Split, added: np.ndarray
    ) -> np.ndarray:
        """The predictions, corrected for the nonlinear terms that the propensity model added.

        The outcome model may lack those terms too, so each fold regresses its residuals on them.
        """
        predicted, in_arm = bounded(predicted, self.horizons), self.trial.in_arm
        residuals = self.values - np.where(in_arm[:, :1], *predicted)
        roots = np.sqrt(self.population.weights * in_arm.any(axis=1))[:, None]
        matrix, residuals = roots * np.column_stack([in_arm, added]), roots * residuals
        for train, test in split.folds:
            slopes = np.linalg.lstsq(matrix[train], residuals[train], rcond=1e-8)[0]
            predicted[:, test] += slopes[:2, None] + added[test] @ slopes[2:]
        return predicted


class Scores(NamedTuple):
    """Doubly robust scores. Their mean over any rows estimates the contrast in those rows."""

    fitting: CrossFitting
    by_repeat: np.ndarray
    """Each row's score for the RMST in each arm, of shape (repeats, 2, n, k)."""

    @property
    def pooled(self) -> np.ndarray:
        """Each row's score for the RMST difference, averaged over the repeats; of shape (n, k)."""
        return contrast_scores(self.by_repeat.mean(axis=0), self.fitting.horizons)

    def mean(self, rows: Any = slice(None), scale: Scale = DIFFERENCE) -> Estimate:
        """The contrast of the two arms' RMSTs among these rows, with one value for each horizon."""
        by_arm, weights = self.by_repeat.mean(axis=0), self.fitting.population.weights[rows]
        means = np.average(by_arm[:, rows], axis=1, weights=weights)
        self._warn_of_impossible(means[0] - means[1], rows)
        contrast_of_rmsts(scale, *means)  # This refuses a ratio of RMSTs that are not positive.
        return self._mean_of(contrast_scores(by_arm, self.fitting.horizons, scale, means), rows)

    def arm_means(self) -> tuple[Estimate, Estimate]:
        """The population's RMST if everyone were in the first arm, and if in the second."""
        first, second = (self._mean_of(each, slice(None)) for each in self.by_repeat.mean(axis=0))
        return first, second

    def contrast(self, scale: Scale = DIFFERENCE) -> AverageContrast:
        return with_interval(*self.mean(scale=scale))

    def _mean_of(self, scores: np.ndarray, rows: Any) -> Estimate:
        weights = self.fitting.weighting.weights.mean(axis=0)
        spreads = None if self.fitting.balance is None else np.where(weights > 0, weights, 1)
        mean = self.fitting.population.mean(scores, rows, spreads)
        return mean.reshape(np.shape(self.fitting.trial.tau))

    def _warn_of_impossible(self, estimate: np.ndarray, rows: Any) -> None:
        fitting = self.fitting
        for k in np.flatnonzero(np.abs(estimate) > fitting.horizons):
            sizes = self.pooled[:, k] * np.sign(estimate[k])
            row = np.arange(len(sizes))[rows][sizes[rows].argmax()]
            where, weight = (
                name_rows(fitting.trial.X, [row]),
                fitting.weighting.weights[:, row].mean(),
            )
            IMPOSSIBLE_AVERAGE_CONTRAST.warn(
                f"The doubly robust contrast {estimate[k]:.4g} lies beyond ±tau, which is "
                f"impossible. A few rows dominate it: {where} has a propensity "
                f"weight of {weight:.3g} and, with its censoring weight, a "
                f"pseudo-value of {fitting.values[row, k]:.4g}. Consider a shorter horizon, larger "
                "groups, or the patients who could have had either treatment.",
                stacklevel=4,
            )


def _warn_of_dependent_entry(trial: Trial) -> None:
    if trial.outcome.entry is None:
        return
    encoding, codes = trial.covariates
    in_arms = [(codes[rows], trial.outcome.rows(rows)) for rows in trial.in_arm.T]
    if names := dict.fromkeys(n for arm in in_arms for n in predictors_of_entry(encoding, *arm)):
        COVARIATES_PREDICT_ENTRY_WITHIN_ARM.warn(
            f"Within an arm, the time of entry depends on {listing(map(repr, names))}. The doubly "
            "robust contrast assumes that it depends on the arm alone, and may be biased whatever "
            "the model. Analyse groups that enter alike apart, or measure time from a start by "
            "which most have entered.",
            stacklevel=5,
        )


def _checked_horizons(trial: Trial) -> np.ndarray:
    horizons = checked_horizons(trial.outcome, trial.tau)
    for level, rows in zip(trial.levels, trial.in_arm.T, strict=True):
        outcome, where = trial.outcome.rows(rows), f" in arm {level!r}"
        refuse_beyond_follow_up(outcome, horizons.max(), where)
        warn_of_few_at_risk(outcome, horizons.max(), where)
        warn_of_informative_entry(outcome, horizons.max())
    warn_of_few_clusters(trial.outcome.clusters)
    return horizons
