"""Five-fold cross-validation of a method: its WRSS, its contrast and its covariates' importance."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.config import N_FOLDS
from pvrf_sim.analysis.cohort.patients import Cohort
from pvrf_sim.basics.clusters import TOO_FEW_CLUSTERS, cluster_folds
from pvrf_sim.basics.errors import DataWarning, as_data_warning
from pvrf_sim.basics.seeds import named_generator
from pvrf_sim.effects.contrasts import with_treatment
from pvrf_sim.effects.doubly_robust.fold_fits import fit_to_fold
from pvrf_sim.effects.importance import N_REPEATS, loss_ratios
from pvrf_sim.models.base import checked_prediction
from pvrf_sim.survival.horizon import FEW_FOLLOWED_UNTIL_TAU
from pvrf_sim.survival.kaplan_meier import rmst_influence
from pvrf_sim.survival.loss import censoring_weights
from pvrf_sim.survival.outcome import followed_until

# The target for patients times shuffles, on which the Monte Carlo error of a permutation importance
# depends. A large cohort therefore needs fewer shuffles.
_SHUFFLED_ROWS = 5000
# Warnings that are ignored in the folds, whose smaller samples would trigger them falsely.
_CHECKED_IN_ALL_PATIENTS = (TOO_FEW_CLUSTERS, FEW_FOLLOWED_UNTIL_TAU)
# A patient's state at tau.
_CENSORED, _EVENT, _FOLLOWED, _COMPETING = range(4)


class Validation(NamedTuple):
    """The results of one method's cross-validation."""

    folds: pd.DataFrame
    """Each fold's ``wrss`` (censoring-weighted squared error) and mean predicted ``contrast``."""
    importance: pd.DataFrame
    """The permutation importance, with a row for each fold and a column for each covariate."""
    held_out: np.ndarray
    """Each patient's RMST from the model that was fitted without their fold."""
    by_arm: np.ndarray
    """The held-out RMSTs under each arm of the contrast, of shape (2, n); NaN without arms."""


class Splits:
    """The folds of the cross-validation, which all methods share, and the loss in each."""

    def __init__(self, cohort: Cohort, tau: float, seed: int) -> None:
        self.cohort, self.tau, self.seed = cohort, tau, seed
        self.fold = _assign_folds(cohort, tau, seed)
        self.tests = {fold: self.fold == fold for fold in range(1, N_FOLDS + 1)}
        self._outcome = cohort.population.weighted_outcome()
        # The censoring weights come from all patients, since a fold may have nobody left at tau.
        self._weights = censoring_weights(self._outcome, tau)

    def loss(self, test: np.ndarray) -> Callable[[Any], float]:
        """A function that gives the censoring-weighted squared error (WRSS) in rows ``test``."""
        observed = self._outcome.restricted(self.tau)[test]
        weights = self._weights[test] / self.cohort.population.weights[test].mean()
        return lambda predicted: float(np.mean(weights * (observed - predicted) ** 2))

    def wrss_without_model(self) -> float:
        """The error of giving every patient the training folds' Kaplan-Meier RMST."""
        losses = [
            self.loss(test)(rmst_influence(self._outcome, self.tau, ~test).estimate)
            for test in self.tests.values()
        ]
        return float(np.mean(losses))


def _assign_folds(cohort: Cohort, tau: float, seed: int) -> np.ndarray:
    """Each patient's fold, from 1. The folds are stratified by the arm and by the state at tau.

    A cluster stays in one fold, and clusters are stratified by their arms alone.
    """
    outcome, rng = cohort.outcome, named_generator(seed, "folds")
    if outcome.clusters is not None:
        return cluster_folds(outcome.clusters, N_FOLDS, rng, cohort.arm_codes) + 1
    states = {_FOLLOWED: followed_until(outcome.time, tau), _COMPETING: outcome.competing}
    state = np.select([*states.values(), outcome.event], [*states, _EVENT], _CENSORED)
    order = np.lexsort((rng.permutation(len(state)), cohort.arm_codes, state))
    fold = np.empty(len(state), dtype=int)
    fold[order] = np.arange(len(state)) % N_FOLDS + 1
    return fold


def cross_validate(build: Callable[[int], Any], splits: Splits) -> Validation:
    """Cross-validates the unfitted estimators that ``build(fold)`` gives."""
    cohort = splits.cohort
    held_out, by_arm = np.empty(len(cohort.X)), np.full((2, len(cohort.X)), np.nan)
    scores, importance = {}, {}
    n_shuffles = min(N_REPEATS, math.ceil(_SHUFFLED_ROWS / len(cohort.X)))
    for fold, test in splits.tests.items():
        model = build(fold)
        train = cohort.inputs[~test], cohort.y[~test], cohort.arm_codes[~test]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            fit_to_fold(model, *train, splits.tau)
        for warning in map(as_data_warning, caught):
            if warning.kind not in _CHECKED_IN_ALL_PATIENTS:
                warnings.warn(warning, stacklevel=2)
        X, loss, shares = cohort.inputs[test], splits.loss(test), cohort.shares(test)
        held_out[test] = checked_prediction(model, X)
        for row, level in zip(by_arm, cohort.contrast or (), strict=False):
            row[test], others = held_out[test], test & ~cohort.arms[level]
            if others.any():
                switched = with_treatment(cohort.inputs[others], cohort.treatment, level)
                row[others] = checked_prediction(model, switched)
        contrast = np.average(by_arm[0, test] - by_arm[1, test], weights=shares)
        scores[fold] = {"wrss": loss(held_out[test]), "contrast": contrast}
        rng = named_generator(splits.seed, "permute", fold)
        importance[fold] = loss_ratios(model, X, loss, rng, n_shuffles, shares)
    return Validation(pd.DataFrame(scores).T, pd.DataFrame(importance).T, held_out, by_arm)
