"""Cross-fitted, augmented inverse-propensity-weighted scores for the treatment contrast."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.basics.errors import DataWarning
from pvrf_sim.basics.parameters import seed_from, whole_number
from pvrf_sim.basics.seeds import named_seed
from pvrf_sim.effects.arms import LARGE_SAMPLE, Trial
from pvrf_sim.effects.contrasts import final_model, name_rows
from pvrf_sim.effects.doubly_robust.folds import Refits, Split
from pvrf_sim.effects.doubly_robust.propensity import arm_weights
from pvrf_sim.effects.intervals import AverageContrast, with_interval
from pvrf_sim.models.pseudo_value.censoring import responses
from pvrf_sim.survival.horizon import checked_horizons, refuse_beyond_follow_up

N_FOLDS = 5
# Of tau. A smaller difference between RMSTs is a rounding error, and no evidence of anything.
ROUNDING = 1e-10
# Degrees of freedom from which the t quantile is within 0.6% of the normal one.
_NORMAL_FROM = 200


class CrossFitting(NamedTuple):
    """All that the scores need but the model, so that several models can share it."""

    trial: Trial
    horizons: np.ndarray
    values: np.ndarray
    """Pseudo-values, of shape (n, k)."""
    splits: list[Split]
    weights: np.ndarray
    """Of shape (splits, n)."""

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
        """``first`` replaces the first split by one that the caller cross-fits anyway."""
        n_folds, seed = whole_number("n_folds", n_folds, 2), seed_from(random_state)
        if n_repeats is None:
            n_repeats = math.ceil(LARGE_SAMPLE / len(trial.arms))
        later = range(1, whole_number("n_repeats", n_repeats, 1))
        horizons = _horizons(trial)
        censoring_model = censoring_model or getattr(final_model(model), "censoring_model", None)
        values = responses(censoring_model, *trial.coded, trial.outcome, horizons)
        seeds = [seed, *(named_seed(seed, "repeat", number) for number in later)]
        splits = [Split.draw(trial, n_folds, each) for each in seeds]
        splits[0] = first or splits[0]
        return cls(trial, horizons, values, splits, arm_weights(propensity, trial, splits))

    def scores(self, model: Any, known: Sequence[np.ndarray] = ()) -> "Scores":
        """``known`` holds the held-out predictions of the first splits, if the caller has them."""
        refits = Refits(model, self.trial)
        rest = [refits.held_out(split, self.values) for split in self.splits[len(known) :]]
        refits.report_failures()
        pairs = zip([*known, *rest], self.weights, strict=True)
        return Scores(self, np.array([self._scores(*pair) for pair in pairs]))

    def _scores(self, predicted: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Under each arm, the prediction; for a row of that arm, plus its weighted residual."""
        # Any prediction gives a valid score, but one wild extrapolation would swamp the others.
        predicted = np.clip(predicted, -self.horizons, 2 * self.horizons)
        own = (self.trial.in_arm.T * weights)[:, :, None]
        first, second = predicted + own * (self.values - predicted)
        return np.where(np.abs(first - second) < ROUNDING * self.horizons, 0, first - second)


class Scores(NamedTuple):
    """The mean score of any rows estimates their contrast, and the spread gives its error."""

    fitting: CrossFitting
    by_repeat: np.ndarray
    """Of shape (repeats, n, k)."""

    @property
    def pooled(self) -> np.ndarray:
        return self.by_repeat.mean(axis=0)

    def mean(self, rows: Any = slice(None)) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The estimate, its standard error and their degrees of freedom, at each horizon."""
        scores, arms = self.pooled[rows], self.fitting.trial.arms[rows]
        estimate = scores.mean(axis=0)
        self._explain_impossible(estimate, rows)
        squares = (scores - estimate) ** 2
        se = np.sqrt(squares.mean(axis=0) / max(len(scores) - 1, 1))
        return estimate, se, _degrees_of_freedom(squares, arms)

    def contrast(self) -> AverageContrast:
        shape = np.shape(self.fitting.trial.tau)
        return with_interval(*(np.reshape(part, shape) for part in self.mean()))

    def _explain_impossible(self, estimate: np.ndarray, rows: Any) -> None:
        fitting = self.fitting
        for k in np.flatnonzero(np.abs(estimate) > fitting.horizons):
            sizes = self.pooled[:, k] * np.sign(estimate[k])
            row = np.arange(len(sizes))[rows][sizes[rows].argmax()]
            where = name_rows(fitting.trial.X, [row])
            warnings.warn(
                f"The doubly robust contrast {estimate[k]:.4g} lies beyond ±tau, which is "
                f"impossible. A few rows dominate it: {where} has a propensity "
                f"weight of {fitting.weights[:, row].mean():.3g} and, with its censoring weight, a "
                f"pseudo-value of {fitting.values[row, k]:.4g}. Consider a shorter horizon, larger "
                "groups, or the patients who could have had either treatment.",
                DataWarning,
                stacklevel=4,
            )


def _horizons(trial: Trial) -> np.ndarray:
    time, ended = trial.outcome.time, trial.outcome.ended
    horizons = checked_horizons(time, ended, trial.tau)
    for level, rows in zip(trial.levels, trial.in_arm.T, strict=True):
        refuse_beyond_follow_up(time[rows], ended[rows], horizons.max(), f" in arm {level!r}")
    return horizons


def _degrees_of_freedom(squares: np.ndarray, arms: np.ndarray) -> np.ndarray:
    """Welch and Satterthwaite's, from each arm's share of the variance."""
    parts = np.array([squares[arms == arm].sum(axis=0) for arm in range(3)])
    spread = np.sum(parts**2 / np.maximum(np.bincount(arms, minlength=3) - 1, 1)[:, None], axis=0)
    square, df = parts.sum(axis=0) ** 2, np.full(len(spread), np.inf)
    return np.divide(square, spread, out=df, where=square < _NORMAL_FROM * spread)
