"""Five-fold cross-validation of a method: its WRSS, its contrast and its covariates' importance."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.patients import Cohort
from pvrf_sim.basics.seeds import named_generator
from pvrf_sim.effects.contrasts import with_treatment
from pvrf_sim.effects.doubly_robust.refits import fit_to_fold
from pvrf_sim.effects.importance import loss_ratios
from pvrf_sim.models.base import checked_prediction
from pvrf_sim.survival.kaplan_meier import rmst_influence
from pvrf_sim.survival.loss import censoring_weights
from pvrf_sim.survival.outcome import followed_until, read_outcome

N_FOLDS = 5


class Validation(NamedTuple):
    folds: pd.DataFrame
    """``wrss`` and ``contrast``, a row a fold."""
    importance: pd.DataFrame
    """A row a fold and a column a covariate."""
    held_out: np.ndarray
    """Each patient's RMST from the model that was fitted without their fold."""
    by_arm: np.ndarray
    """The same under each arm of the contrast, of shape (2, n); NaN where there is none."""


class Splits:
    """The folds, and the loss on each, which all methods share."""

    def __init__(self, cohort: Cohort, tau: float, seed: int) -> None:
        self.cohort, self.tau, self.seed = cohort, tau, seed
        self.fold = _assign_folds(cohort, tau, seed)
        self.tests = {fold: self.fold == fold for fold in range(1, N_FOLDS + 1)}
        # A test fold alone may have nobody who is followed until tau.
        self._weights = censoring_weights(read_outcome(cohort.y), tau)
        self._outcome = read_outcome(cohort.y)

    def loss(self, test: np.ndarray) -> Callable[[Any], float]:
        """The WRSS of predictions for the patients in ``test``."""
        observed, weights = self._outcome.restricted(self.tau)[test], self._weights[test]
        return lambda predicted: float(np.mean(weights * (observed - predicted) ** 2))

    def wrss_without_model(self) -> float:
        """The error of giving every patient the training folds' Kaplan-Meier RMST."""
        losses = [
            self.loss(test)(rmst_influence(self._outcome, self.tau, ~test).estimate)
            for test in self.tests.values()
        ]
        return float(np.mean(losses))


def _assign_folds(cohort: Cohort, tau: float, seed: int) -> np.ndarray:
    """Deals patients out in turn, so each fold has its share of each arm and state at tau."""
    time, event, competing, *_ = read_outcome(cohort.y)
    state = np.select([followed_until(time, tau), competing], [2, 3], event)
    shuffled = named_generator(seed, "folds").permutation(len(state))
    order = np.lexsort((shuffled, *cohort.arms.values(), state))
    fold = np.empty(len(state), dtype=int)
    fold[order] = np.arange(len(state)) % N_FOLDS + 1
    return fold


def cross_validate(build: Callable[[int], Any], splits: Splits) -> Validation:
    """``build(fold)`` gives an unfitted estimator, which sees the training folds and no more."""
    cohort = splits.cohort
    held_out, by_arm = np.empty(len(cohort.X)), np.full((2, len(cohort.X)), np.nan)
    arms = np.argmax(list(cohort.arms.values()), axis=0)
    scores, importance = {}, {}
    for fold, test in splits.tests.items():
        model = build(fold)
        fit_to_fold(model, cohort.X[~test], cohort.y[~test], arms[~test], splits.tau)
        X, loss = cohort.X[test], splits.loss(test)
        held_out[test] = checked_prediction(model, X)
        for row, level in zip(by_arm, cohort.contrast or (), strict=False):
            row[test] = checked_prediction(model, with_treatment(X, cohort.treatment, level))
        contrast = np.mean(by_arm[0, test] - by_arm[1, test])
        scores[fold] = {"wrss": loss(held_out[test]), "contrast": contrast}
        importance[fold] = loss_ratios(
            model, X, loss, named_generator(splits.seed, "permute", fold)
        )
    return Validation(pd.DataFrame(scores).T, pd.DataFrame(importance).T, held_out, by_arm)
