"""The folds and the scores of the doubly robust contrast, as functions of arrays.

Rows lie along the last axis, and leading axes are a batch. ``arms`` numbers the two contrasted
arms 0 and 1.
"""

import math
from typing import Any

import numpy as np

from pvrf_sim.survival.estimands import DIFFERENCE, Scale

N_FOLDS = 5
# A difference between RMSTs below this share of tau is rounding error, and is set to 0.
ROUNDING = 1e-10
# By default the cross-fitting is repeated ceil(_LARGE_SAMPLE / n) times, so only once in a sample
# of at least this size.
_LARGE_SAMPLE = 1000


def default_repeats(n_rows: int) -> int:
    return math.ceil(_LARGE_SAMPLE / n_rows)


def fold_draws(seed: int, n_repeats: int, n_rows: int) -> np.ndarray:
    """The uniform numbers that decide the folds, of shape (repeats, rows)."""
    return np.random.default_rng(seed).random((n_repeats, n_rows))


def fold_numbers(draws: np.ndarray, arms: np.ndarray, n_folds: int) -> np.ndarray:
    """Assigns each arm's rows to the folds in rotation, in the order of their random ``draws``.

    The folds are thus stratified by arm, and depend neither on the other arms nor on how the arms
    are numbered.
    """
    keys = draws + 2 * arms
    order = np.argsort(keys, axis=-1)
    ascending = np.take_along_axis(np.broadcast_to(arms, keys.shape), order, axis=-1)
    places = np.arange(keys.shape[-1])
    is_first = ascending != np.roll(ascending, 1, axis=-1)
    in_arm = places - np.maximum.accumulate(places * is_first, axis=-1)
    folds = np.empty_like(order)
    np.put_along_axis(folds, order, in_arm % n_folds, axis=-1)
    return folds


def bounded(predicted: np.ndarray, tau: Any) -> np.ndarray:
    """Predictions clipped to between -tau and 2 tau, so that no extrapolation dominates the mean.

    The doubly robust score is valid for any prediction, so clipping adds no bias to it.
    """
    return np.clip(predicted, -tau, 2 * tau)


def arm_scores(
    predicted: Any, values: np.ndarray, arms: np.ndarray, weights: Any, tau: Any
) -> np.ndarray:
    """The augmented inverse-propensity-weighted scores, whose mean estimates an arm's RMST.

    ``predicted`` is the pair of held-out predictions, ``values`` the pseudo-values, and ``weights``
    is 1 over the probability of a row's own arm. The result has a leading axis for the two arms.
    """
    pair = (bounded(each, tau) for each in predicted)
    return np.array(
        [each + (arms == arm) * weights * (values - each) for arm, each in enumerate(pair)]
    )


def contrast_scores(
    by_arm: np.ndarray, tau: Any, scale: Scale = DIFFERENCE, means: Any = (0.0, 0.0)
) -> np.ndarray:
    """Scores whose mean is the contrast of the arms, and whose spread gives its standard error.

    ``by_arm`` holds the two arms' doubly robust scores, and ``means`` their two means. The contrast
    is linearised around those means by the delta method, which matters only for a ratio.
    """
    first, second = (
        scale.link(mean) + scale.slope(mean) * (scores - mean)
        for scores, mean in zip(by_arm, means, strict=True)
    )
    is_rounding_error = np.abs(first - second) < ROUNDING * tau * np.abs(scale.slope(means[0]))
    return np.where(is_rounding_error, 0, first - second)
