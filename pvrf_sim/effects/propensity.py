"""Each row's probability of the two contrasted arms: known, or estimated out of fold."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pvrf_sim.effects.arms import Trial
from pvrf_sim.encoding import Encoding
from pvrf_sim.errors import DataWarning, InputError, OverlapWarning
from pvrf_sim.models.foreign import Features, seeded_clone

Folds = list[tuple[np.ndarray, np.ndarray]]


def arm_probabilities(propensity: Any, trial: Trial, folds: Folds, seed: int) -> np.ndarray:
    """Shape (n, 2). Nothing is trimmed; poor overlap gets a warning."""
    if propensity is None:
        # The light ridge on standardised terms only keeps a rare level from separating the arms.
        propensity = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000, tol=1e-8))
    if hasattr(propensity, "fit"):
        probabilities = _estimated(propensity, trial, folds, seed)
    else:
        probabilities = _known(propensity, trial)
    _check_overlap(probabilities, trial)
    return probabilities


def _estimated(classifier: Any, trial: Trial, folds: Folds, seed: int) -> np.ndarray:
    if isinstance(classifier, type) or not hasattr(classifier, "predict_proba"):
        raise InputError(f"propensity must be a classifier with predict_proba, not {classifier!r}.")
    covariates = pd.DataFrame(trial.X).drop(columns=trial.treatment)
    if covariates.shape[1] == 0:
        return np.tile(trial.in_arm.mean(axis=0), (len(trial.arms), 1))
    encoding = Encoding.fit(covariates)
    codes = encoding.codes(covariates)
    probabilities = np.empty((len(codes), 2))
    for train, test in folds:
        fitted = seeded_clone(classifier, seed)
        features = Features.fit(classifier, encoding, codes[train])
        fitted.fit(features.of(codes[train]), trial.arms[train])
        held_out = features.of(codes[test])
        probabilities[test] = fitted.predict_proba(held_out)[:, :2]
    return probabilities


def _known(propensity: Any, trial: Trial) -> np.ndarray:
    first = np.asarray(propensity)
    fits = first.dtype.kind == "f" and first.shape in ((), trial.arms.shape)
    if not fits or not np.all((first > 0) & (first < 1)):
        raise InputError(
            "propensity must be a classifier, or the probability of the first level: one number "
            "or one for each row, above 0 and below 1."
        )
    if np.any(trial.arms == 2):
        raise InputError(
            f"{trial.treatment!r} has more than two levels, so one probability does not give the "
            "other. Leave propensity out to estimate both, or keep only the two arms' rows."
        )
    first = np.broadcast_to(first, trial.arms.shape)
    # The other arm's probability given by mistake would bias the estimate without a sign.
    excess = (trial.in_arm[:, 0] - first).sum() / np.sqrt(np.sum(first * (1 - first)))
    if abs(excess) > 5:
        warnings.warn(
            f"propensity averages {first.mean():.2f}, but {trial.in_arm[:, 0].mean():.0%} of the "
            f"rows have the first level, {trial.levels[0]!r}, whose probability it should be.",
            DataWarning,
            stacklevel=5,
        )
    return np.column_stack([first, 1 - first])


def _check_overlap(probabilities: np.ndarray, trial: Trial) -> None:
    if np.any(probabilities[trial.in_arm] <= 0):
        raise InputError(
            "The propensity model gives a row probability 0 of its own arm, so its weight is "
            "infinite. Use a smoother classifier."
        )
    # Relative to the arm's share, so that unequal allocation alone is no fault.
    relative = (probabilities / trial.in_arm.mean(axis=0)).min(axis=1)
    if np.mean(relative < 0.1) > 0.01 or relative.min() < 0.01:
        warnings.warn(
            f"Poor overlap: {np.sum(relative < 0.1)} of {len(relative)} rows have under a tenth of "
            f"the average chance of one arm (smallest propensity {probabilities.min():.2g}). No "
            "row was trimmed, and the interval may be unreliable. Consider restricting the data "
            "to patients who could have had either treatment.",
            OverlapWarning,
            stacklevel=5,
        )
