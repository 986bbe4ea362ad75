"""Five-fold cross-validation of a method: its WRSS, its contrast and its covariates' importance."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.patients import Cohort
from pvrf_sim.effects.contrasts import individual_contrasts
from pvrf_sim.effects.importance import loss_ratios
from pvrf_sim.errors import InputError
from pvrf_sim.models.base import checked_prediction
from pvrf_sim.seeds import named_generator
from pvrf_sim.survival.horizon import largest_tau
from pvrf_sim.survival.kaplan_meier import kaplan_meier
from pvrf_sim.survival.loss import censoring_weights
from pvrf_sim.survival.outcome import followed_until

N_FOLDS = 5


class Validation(NamedTuple):
    folds: pd.DataFrame
    """``wrss`` and ``contrast``, a row a fold."""
    importance: pd.DataFrame
    """A row a fold and a column a covariate."""
    held_out: np.ndarray
    """Each patient's RMST from the model that was fitted without their fold."""


class Splits:
    """The folds, and the loss on each, which all methods share."""

    def __init__(self, cohort: Cohort, tau: float, seed: int) -> None:
        self.cohort, self.tau, self.seed = cohort, tau, seed
        self.fold = _assign_folds(cohort, tau, seed)
        self.tests = {fold: self.fold == fold for fold in range(1, N_FOLDS + 1)}
        # A test fold alone may have nobody who is followed until tau.
        self._weights = censoring_weights(cohort.time, cohort.event, tau)
        limit = min(
            largest_tau(cohort.time[~test], cohort.event[~test]) for test in self.tests.values()
        )
        if not followed_until(np.array(limit), tau):
            raise InputError(
                f"Too few patients are followed until tau = {tau:.12g} for every training fold "
                f"to have one. Choose a shorter horizon, at most {limit:.12g}."
            )

    def loss(self, test: np.ndarray) -> Callable[[Any], float]:
        """The WRSS of predictions for the patients in ``test``."""
        observed, weights = np.minimum(self.cohort.time[test], self.tau), self._weights[test]
        return lambda predicted: float(np.mean(weights * (observed - predicted) ** 2))

    def wrss_without_model(self) -> float:
        """The error of giving every patient the training folds' Kaplan-Meier RMST."""
        time, event = self.cohort.time, self.cohort.event
        losses = [
            self.loss(test)(kaplan_meier(time[~test], event[~test]).area(self.tau))
            for test in self.tests.values()
        ]
        return float(np.mean(losses))


def _assign_folds(cohort: Cohort, tau: float, seed: int) -> np.ndarray:
    """Deals patients out in turn, so each fold has its share of each arm and state at tau."""
    state = np.where(followed_until(cohort.time, tau), 2, cohort.event)
    shuffled = named_generator(seed, "folds").permutation(len(state))
    order = np.lexsort((shuffled, *cohort.arms.values(), state))
    fold = np.empty(len(state), dtype=int)
    fold[order] = np.arange(len(state)) % N_FOLDS + 1
    return fold


def cross_validate(build: Callable[[int], Any], splits: Splits) -> Validation:
    """``build(fold)`` gives an unfitted estimator, which sees the training folds and no more."""
    cohort = splits.cohort
    held_out = np.empty(len(cohort.X))
    scores, importance = {}, {}
    for fold, test in splits.tests.items():
        model = build(fold)
        model.fit(cohort.X[~test], cohort.y[~test])
        X, loss = cohort.X[test], splits.loss(test)
        held_out[test] = checked_prediction(model, X)
        scores[fold] = {
            "wrss": loss(held_out[test]),
            "contrast": contrasts(model, X, cohort).mean(),
        }
        importance[fold] = loss_ratios(
            model, X, loss, named_generator(splits.seed, "permute", fold)
        )
    return Validation(pd.DataFrame(scores).T, pd.DataFrame(importance).T, held_out)


def contrasts(model: Any, X: pd.DataFrame, cohort: Cohort) -> np.ndarray:
    """Each row's individual contrast; NaN where there is no treatment."""
    if cohort.contrast is None:
        return np.full(len(X), np.nan)
    return individual_contrasts(model, X, cohort.treatment, cohort.contrast)
