"""Cross-fitted, augmented inverse-propensity-weighted scores for the average contrast."""

from typing import Any

import numpy as np
from sklearn.model_selection import StratifiedKFold

from pvrf_sim.effects.arms import Trial
from pvrf_sim.effects.contrasts import with_treatment
from pvrf_sim.effects.propensity import Folds, arm_probabilities
from pvrf_sim.encoding import Encoding
from pvrf_sim.errors import FitError, InputError
from pvrf_sim.models.foreign import seeded_clone
from pvrf_sim.models.pseudo_value.censoring import responses
from pvrf_sim.survival.horizon import checked_horizons, refuse_beyond_follow_up
from pvrf_sim.survival.outcome import read_outcome


def doubly_robust_scores(
    model: Any, trial: Trial, propensity: Any, censoring_model: str | None, n_folds: int, seed: int
) -> np.ndarray:
    """One score a row and horizon. Their mean is the estimate, and their spread gives its error.

    For each arm the score has the prediction under that arm, from a model that never saw the row,
    plus, if the row is in the arm, its pseudo-value's residual over its probability of the arm.
    """
    values = _pseudo_values(trial, censoring_model)
    folds = _folds(trial, n_folds, seed)
    weights = np.zeros((len(values), 2))
    probabilities = arm_probabilities(propensity, trial, folds, seed)
    np.divide(1, probabilities, out=weights, where=trial.in_arm)
    predicted = _cross_fitted(model, trial, folds, seed)
    first, second = predicted + weights.T[:, :, None] * (values - predicted)
    return first - second


def _pseudo_values(trial: Trial, censoring_model: str | None) -> np.ndarray:
    outcome = read_outcome(trial.y).with_merged_ties()
    time, event = outcome.time, outcome.ended
    horizons = checked_horizons(time, event, trial.tau)
    for level, rows in zip(trial.levels, trial.in_arm.T, strict=True):
        refuse_beyond_follow_up(time[rows], event[rows], horizons.max(), f" in arm {level!r}")
    encoding = Encoding.fit(trial.X)
    return responses(censoring_model, encoding, encoding.codes(trial.X), outcome, horizons)


def _folds(trial: Trial, n_folds: int, seed: int) -> Folds:
    counts = trial.in_arm.sum(axis=0)
    if counts.min() < n_folds:
        level = trial.levels[counts.argmin()]
        raise InputError(f"Arm {level!r} has {counts.min()} rows, too few for {n_folds} folds.")
    splitter = StratifiedKFold(n_folds, shuffle=True, random_state=seed % 2**32)
    return list(splitter.split(trial.arms, trial.arms))


def _cross_fitted(model: Any, trial: Trial, folds: Folds, seed: int) -> np.ndarray:
    """Held-out predictions under each arm, of shape (2, n, k)."""
    predicted = np.empty((2, len(trial.arms), np.size(trial.tau)))
    for number, (train, test) in enumerate(folds, 1):
        fitted = seeded_clone(model, seed)
        try:
            fitted.fit(trial.rows(train), trial.y[train])
        except (InputError, FitError) as error:
            raise type(error)(f"Without fold {number} of {len(folds)}: {error}") from None
        for arm, level in enumerate(trial.levels):
            X = with_treatment(trial.rows(test), trial.treatment, level)
            predicted[arm, test] = np.reshape(fitted.predict(X), (len(test), -1))
    return predicted
