"""Each row's probability of the two contrasted arms: known, or estimated."""

import warnings
from typing import Any

import numpy as np
from sklearn.dummy import DummyClassifier

from pvrf_sim.basics.encoding import Encoding
from pvrf_sim.basics.errors import DataWarning, InputError, listing
from pvrf_sim.effects.arms import Trial
from pvrf_sim.effects.contrasts import name_rows
from pvrf_sim.effects.doubly_robust.folds import Split
from pvrf_sim.effects.doubly_robust.formulas import LARGE_SAMPLE
from pvrf_sim.effects.doubly_robust.logistic import RidgeLogistic
from pvrf_sim.models.foreign import Features, seeded_clone

# A row whose weight makes it stand for this share of the whole sample.
_OUTLIER_SHARE = 0.1


def arm_weights(propensity: Any, trial: Trial, splits: list[Split]) -> np.ndarray:
    """For each split and row, 1 over the probability of its own arm. Nothing is trimmed."""
    if propensity is None or hasattr(propensity, "fit"):
        probabilities = _estimated(propensity, trial, splits)
    else:
        probabilities = _known(propensity, trial)[None]
    if np.any(probabilities[:, trial.in_arm] <= 0):
        raise InputError(
            "The propensity model gives a row probability 0 of its own arm, so its weight is "
            "infinite. Use a smoother classifier."
        )
    _check_overlap(probabilities.mean(axis=0), trial)
    weights = np.zeros((len(splits), *trial.in_arm.shape))
    return np.divide(1, probabilities, out=weights, where=trial.in_arm).sum(axis=2)


def _estimated(classifier: Any, trial: Trial, splits: list[Split]) -> np.ndarray:
    """Shape (splits, n, 2), or (1, n, 2) where the folds play no part."""
    is_classifier = hasattr(classifier, "predict_proba") and not isinstance(classifier, type)
    if classifier is not None and not is_classifier:
        raise InputError(f"propensity must be a classifier with predict_proba, not {classifier!r}.")
    encoding, codes = _covariates(trial)
    if not encoding.columns:
        return np.tile(trial.in_arm.mean(axis=0), (1, len(codes), 1))
    if not isinstance(classifier, DummyClassifier):  # which ignores the covariates
        _point_out_blanks(encoding)

    def predicted(train: Any, test: Any, seed: int) -> np.ndarray:
        fitted = RidgeLogistic() if classifier is None else seeded_clone(classifier, seed)
        features = Features.fit(fitted, encoding, codes[train])
        fitted.fit(features.of(codes[train]), trial.arms[train])
        return fitted.predict_proba(features.of(codes[test]))[:, :2]

    if classifier is not None or len(codes) >= LARGE_SAMPLE:
        held_out = np.empty((len(splits), len(codes), 2))
        for probabilities, split in zip(held_out, splits, strict=True):
            for train, test in split.folds:
                probabilities[test] = predicted(train, test, split.seed)
        largest_share = 1 / len(codes) / max(held_out[:, trial.in_arm].min(), np.finfo(float).eps)
        if classifier is not None or largest_share < _OUTLIER_SHARE:
            return held_out
    # Out of fold, a logistic model's weights are mostly noise in a small sample, and explode at an
    # outlier. In sample they are too small, until each arm's are scaled to sum to n.
    fitted = predicted(slice(None), slice(None), 0)
    return (fitted * np.mean(trial.in_arm / np.where(trial.in_arm, fitted, 1), axis=0))[None]


def _covariates(trial: Trial) -> tuple[Encoding, np.ndarray]:
    encoding, codes = trial.coded
    kept = [j for j, name in enumerate(encoding.names) if name != trial.treatment]
    return Encoding(tuple(encoding.columns[j] for j in kept), named=True), codes[:, kept]


def _point_out_blanks(encoding: Encoding) -> None:
    if names := [column.name for column in encoding.columns if column.has_blanks]:
        warnings.warn(
            f"The propensity is estimated from covariates with missing values ({listing(names)}). "
            "Filling them is not valid for a confounder: what a missing value would have shown is "
            "not adjusted for, and can bias the contrast. If treatment was randomised, give its "
            "known propensity (--randomised in analyze).",
            DataWarning,
            stacklevel=6,
        )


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
    # Relative to the arm's share, so that unequal allocation alone is no fault.
    relative = (probabilities / trial.in_arm.mean(axis=0)).min(axis=1)
    if np.mean(relative < 0.1) > 0.01 or relative.min() < 0.01:
        warnings.warn(
            f"Poor overlap: {np.sum(relative < 0.1)} of {len(relative)} rows have under a tenth of "
            f"the average chance of one arm (smallest propensity {probabilities.min():.2g}). No "
            "row was trimmed, and the interval may be unreliable. Consider restricting the data "
            f"to patients who could have had either treatment.{_outlier(probabilities, trial)}",
            DataWarning,
            stacklevel=5,
        )


def _outlier(probabilities: np.ndarray, trial: Trial) -> str:
    """A sentence on the row that outweighs the rest of its arm, if there is one."""
    weights = trial.in_arm / np.where(trial.in_arm, probabilities, 1)
    shares = (weights / weights.sum(axis=0)).max(axis=1)
    if shares.max() <= 0.5:
        return ""
    return (
        f" One patient, {name_rows(trial.X, [shares.argmax()])}, has {shares.max():.0%} of an "
        "arm's weight: look there for an extreme value, and take the logarithm of a skewed "
        "covariate."
    )
