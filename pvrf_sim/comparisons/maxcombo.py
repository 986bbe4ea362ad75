"""MaxCombo: the largest of four weighted log-rank statistics, against their joint normal law."""

from typing import ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from pvrf_sim.comparisons.base import BatchTest, Comparison, Question, StrataNames
from pvrf_sim.comparisons.data import TrialData
from pvrf_sim.comparisons.logrank import NO_COMPARISON, weighted_scores

POWERS = ((0, 0), (0, 1), (1, 0), (1, 1))

_ANGLES = (np.arange(512) + 0.5) * 2 * np.pi / 512
# Two statistics whose directions are nearer than this are the same one.
_SAME = 1e-6
_SMALLEST_P = 1e-300


class MaxCombo(BatchTest):
    """The largest of the log-rank statistics with weights (0, 0), (0, 1), (1, 0) and (1, 1)."""

    is_contrast: ClassVar[bool] = False
    takes: ClassVar[tuple[str, ...]] = ("entry",)
    # The maximum has no independent increments, on which the boundaries rest.
    takes_looks: ClassVar[bool] = False

    strata: StrataNames = ()
    """Categorical or 0/1 covariates. Each combination of them is a stratum."""

    @property
    def title(self) -> str:
        return "stratified MaxCombo" if self.strata else "MaxCombo"

    def compare(self, data: TrialData, question: Question) -> Comparison:
        """The score is the standard normal one that has the same p-value."""
        scores, covariance = weighted_scores(data, self.strata, POWERS)
        is_silent = covariance[:, 0, 0] == 0
        z, directions = _standardised(scores, covariance)
        side = -1 if question.alternative == "b_longer" else 1
        if two_sided := question.alternative == "two_sided":
            z, directions = np.hstack([z, -z]), np.hstack([directions, -directions])
        p = np.clip(tail_of_maximum(directions, (side * z).max(axis=1)), _SMALLEST_P, 1 - 1e-16)
        notes = dict.fromkeys(np.flatnonzero(is_silent).tolist(), (NO_COMPARISON,))
        return Comparison(-side * ndtri(p / 2 if two_sided else p), 1.0 - is_silent, notes=notes)


def _standardised(scores: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The statistics, and unit vectors whose products are their correlations.

    Three dimensions hold them, since the weight (0, 0) is the sum of (0, 1) and (1, 0).
    """
    variances = np.diagonal(covariance, axis1=1, axis2=2)
    sd = np.sqrt(np.where(variances > 0, variances, 1))
    values, vectors = np.linalg.eigh(covariance / sd[:, :, None] / sd[:, None, :])
    directions = (vectors * np.sqrt(np.maximum(values, 0))[:, None, :])[:, :, 1:]
    directions[variances[:, 0] == 0] = 1
    # A weight that is 0 at every event adds nothing, so the unweighted statistic takes its place.
    directions = np.where(variances[:, :, None] > 0, directions, directions[:, :1])
    z = np.where(variances > 0, scores / sd, scores[:, :1] / sd[:, :1])
    return z, directions / np.linalg.norm(directions, axis=2, keepdims=True)


def tail_of_maximum(directions: np.ndarray, z: np.ndarray) -> np.ndarray:
    """P(max of a·X > z) over each trial's unit vectors a, for X standard normal in 3 dimensions.

    It is the sum, over the vectors, of the chance that this one gives the maximum and exceeds z.
    That region is a cone around the vector. Along each ray at right angles to its axis, the chance
    has a closed form, so only the angle of the ray is integrated numerically.
    """
    total, height = np.zeros(len(z)), z[:, None]
    for index in range(directions.shape[1]):
        steepest, is_repeat = _cone(directions, index)
        widest = np.hypot(1, 1 / np.maximum(steepest, 1e-100))
        above = np.maximum(height, 0)
        chance = ndtr(-above) - ndtr(-above * widest) / widest
        if (z < 0).any():  # a ray can also lead into the cone from below its tip
            nearest = np.hypot(1, 1 / np.maximum(-steepest, 1e-100))
            chance += (0.5 - ndtr(np.minimum(height, 0) * nearest)) / nearest
        total += np.where(is_repeat, 0, chance.mean(axis=1))
    return total


def _cone(directions: np.ndarray, index: int) -> tuple[np.ndarray, np.ndarray]:
    """By (trial, angle), 1 over the radius at height 1 at which another vector takes the lead.

    Also whether the vector repeats an earlier one, whose cone it then shares.
    """
    axis = directions[:, index]
    first = np.cross(axis, np.eye(3)[np.abs(axis).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    second = np.cross(axis, first)
    steepest = np.full((len(axis), len(_ANGLES)), -np.inf)
    is_repeat = np.zeros(len(axis), dtype=bool)
    for other in range(directions.shape[1]):
        if other == index:
            continue
        vector = directions[:, other]
        drop = np.sum((axis - vector) ** 2, axis=1) / 2  # one minus their correlation
        is_same = drop < _SAME**2
        is_repeat |= is_same & (other < index)
        x, y = (
            np.sum(vector * each, axis=1) / np.where(is_same, 1, drop) for each in (first, second)
        )
        slope = x[:, None] * np.cos(_ANGLES) + y[:, None] * np.sin(_ANGLES)
        steepest = np.maximum(steepest, np.where(is_same[:, None], -np.inf, slope))
    return steepest, is_repeat
