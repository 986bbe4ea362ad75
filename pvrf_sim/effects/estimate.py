"""An estimate with its standard error and degrees of freedom, such as a mean of scores."""

from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.basics.errors import FitError
from pvrf_sim.basics.influence import welch_df
from pvrf_sim.survival.estimands import LOG_RATIO, Scale


class Estimate(NamedTuple):
    """An estimate, its standard error and its degrees of freedom; numbers or arrays of one shape.

    Infinite ``df`` stands for the normal distribution.
    """

    estimate: Any
    se: Any
    df: Any

    def reshape(self, shape: tuple[int, ...]) -> "Estimate":
        return Estimate(*(np.reshape(part, shape) for part in self))


def contrast_of_rmsts(scale: Scale, in_a: Any, in_b: Any) -> Any:
    """The contrast of two arms' estimated RMSTs. A ratio is refused unless both are positive."""
    if scale == LOG_RATIO and (lowest := np.min([in_a, in_b])) <= 0:
        raise FitError(f"An arm's RMST is estimated as {lowest:.4g}, so there is no RMST ratio.")
    return scale.contrast(in_a, in_b)


def mean_score(scores: np.ndarray, arms: np.ndarray) -> Estimate:
    """The mean of independent scores, with its standard error and Welch's degrees of freedom.

    Subjects lie along the last axis, and leading axes are a batch of trials. An arm of -1 marks
    padding, which is ignored.
    """
    present = arms >= 0
    n = present.sum(axis=-1)
    mean = np.where(present, scores, 0).sum(axis=-1) / n
    squares = np.where(present, scores - mean[..., None], 0) ** 2
    se = np.sqrt(squares.sum(axis=-1) / n / np.maximum(n - 1, 1))
    in_arms = [arms == arm for arm in range(3)]
    parts = np.array([np.sum(squares * rows, axis=-1) for rows in in_arms])
    counts = np.array([np.broadcast_to(rows.sum(axis=-1), mean.shape) for rows in in_arms])
    return Estimate(mean, se, welch_df(parts, counts))
