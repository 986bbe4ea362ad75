"""The doubly robust contrast of the linear model, in randomised trials with complete covariates.

The results equal those of ``average_contrast`` with a ``PseudoValueGEE``, but are faster to
compute: every fold of every trial is a small least-squares problem, and all are solved together.
"""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pvrf_sim.comparisons.base import BatchTest, Comparison, Covariates, KnownDesign, Question
from pvrf_sim.comparisons.data import NOBODY, TrialData
from pvrf_sim.effects.doubly_robust.formulas import (
    N_FOLDS,
    arm_scores,
    contrast_scores,
    default_repeats,
    fold_draws,
    fold_numbers,
)
from pvrf_sim.effects.estimate import mean_score
from pvrf_sim.survival.estimands import Estimand
from pvrf_sim.survival.horizon import FEW_SUBJECTS
from pvrf_sim.survival.outcome import Outcome, followed_until

_MOST_TERMS = 100
# A term counts as collinear if the others leave less than this share of its variance unexplained.
_COLLINEAR = 1e-6
_RIDGE = 1e-13
# If a predicted RMST exceeds this multiple of tau, the trial is refitted by the general estimator,
# which may warn about it.
_LARGEST_PREDICTION = 5
_ARM = 1


class AdjustedLinear(BatchTest):
    """The doubly robust test with a linear model of pseudo-values, for many trials at once.

    It declines any trial that might deserve a warning, which the slower estimator then fits.
    """

    planning_replications: ClassVar[int] = 100

    n_folds: int = N_FOLDS
    n_repeats: int | None = None

    @classmethod
    def estimates(cls, estimand: Estimand | None) -> bool:
        return estimand is not None and estimand.arm_value == "rmst"

    @classmethod
    def serves(
        cls, interval: str | None, options: Mapping[str, Any], design: KnownDesign | None
    ) -> bool:
        if design is None or design.propensity_b is None or not design.is_plain:
            return False
        n_terms = sum(max(count - 1, 1) for count in design.levels.values())
        takes_options = options.keys() <= cls.model_fields.keys()
        return interval == "doubly_robust" and takes_options and n_terms <= _MOST_TERMS

    def compare(self, data: TrialData, question: Question) -> Comparison:
        design, tau, estimand = question.design, question.tau, question.hypothesis.estimand
        assert estimand is not None and design is not None and design.propensity_b is not None
        present, propensities = data.arm != NOBODY, (1 - design.propensity_b, design.propensity_b)
        declined = _is_irregular(data, tau, propensities, self.n_folds)
        terms = _Terms.of(data, design.levels)
        matrix = terms.matrix(data.covariate, data.time.shape) * present[:, None]
        matrix[:, _ARM] = data.arm == 1
        values = _pseudo_values(data, [data.arm == 0, data.arm == 1], tau, declined)
        weights = np.where(data.arm == 0, 1 / propensities[0], 1 / propensities[1])

        draws, n_repeats = self._draws(present, question)
        total = np.zeros((2, *values.shape))
        for repeat, folds in enumerate(fold_numbers(draws, data.arm, self.n_folds)):
            predicted, is_doubtful = _held_out(matrix, values, folds, self.n_folds, tau)
            counts = repeat < n_repeats
            total += arm_scores(predicted, values, data.arm, weights, tau) * counts[:, None]
            declined |= is_doubtful & counts
        by_arm = total / n_repeats[:, None]
        # An empty trial, or an RMST of 0 or less, gives NaN here. Such a trial is left to the
        # general estimator.
        with np.errstate(invalid="ignore", divide="ignore"):
            means = (by_arm * present).sum(axis=2, keepdims=True) / present.sum(axis=1)[:, None]
            scores = contrast_scores(by_arm, tau, estimand.scale, means)
            estimate, se, df = mean_score(scores, data.arm)
        declined |= ~(np.abs(means[0] - means[1])[:, 0] <= tau) | ~np.isfinite(estimate)

        def predict(covariate: Covariates, n_subjects: int) -> list[np.ndarray]:
            """Predicts each arm's RMST by a GEE, on pseudo-values from the pooled curve."""
            pooled = _pseudo_values(data, [present], tau, declined)
            gram = matrix @ matrix.swapaxes(1, 2)
            coefficients, _ = _solve(gram, matrix @ pooled[:, :, None])
            in_a = (coefficients * terms.matrix(covariate, (len(data), n_subjects))).sum(axis=1)
            in_arms = [in_a, in_a + coefficients[:, _ARM]]
            declined[:] |= np.abs(in_arms).max(axis=(0, 2)) > _LARGEST_PREDICTION * tau
            return in_arms

        return Comparison(estimate, se, df, predict=predict, declined=declined)

    def _draws(self, present: np.ndarray, question: Question) -> tuple[np.ndarray, np.ndarray]:
        """The random numbers that assign subjects to folds, and each trial's number of repeats.

        The random numbers have the shape (repeat, trial, subject).
        """
        sizes = present.sum(axis=1).tolist()
        n_repeats = [self.n_repeats or default_repeats(max(size, 1)) for size in sizes]
        draws = np.zeros((max(n_repeats), *present.shape))
        for trial, seed in enumerate(question.seeds()):
            rows = slice(None) if sizes[trial] == present.shape[1] else present[trial]
            draws[: n_repeats[trial], trial, rows] = fold_draws(
                seed, n_repeats[trial], sizes[trial]
            )
        return draws, np.array(n_repeats)


class _Terms(NamedTuple):
    """The linear model's terms, with the mean and standard deviation of each in each trial."""

    levels: Mapping[str, int]
    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, data: TrialData, levels: Mapping[str, int]) -> "_Terms":
        raw, present = _raw(data.covariate, levels, data.time.shape), (data.arm != NOBODY)[:, None]
        size = np.maximum(present.sum(axis=2, keepdims=True), 1)
        centre = (raw * present).sum(axis=2, keepdims=True) / size
        scale = np.sqrt((((raw - centre) * present) ** 2).sum(axis=2, keepdims=True) / size)
        return cls(levels, centre, np.where(scale > 1e-12 * np.abs(centre), scale, np.inf))

    def matrix(self, covariate: Covariates, shape: tuple[int, ...]) -> np.ndarray:
        """The design matrix by (trial, term, subject): intercept, arm and standardised covariates.

        The arm indicator is left at 0, for the caller to fill.
        """
        raw = _raw(covariate, self.levels, shape)
        matrix = np.zeros((shape[0], 2 + raw.shape[1], shape[1]))
        matrix[:, 0], matrix[:, 2:] = 1, (raw - self.centre) / self.scale
        return matrix


def _raw(covariate: Covariates, levels: Mapping[str, int], shape: tuple[int, ...]) -> np.ndarray:
    columns = []
    for name, count in levels.items():
        values = covariate(name)
        columns += [values == level for level in range(1, count)] if count > 1 else [values]
    return np.stack(columns, axis=1, dtype=float) if columns else np.empty((shape[0], 0, shape[1]))


def _is_irregular(
    data: TrialData, tau: float, propensities: tuple[float, float], n_folds: int
) -> np.ndarray:
    """Marks the trials that the general estimator might refuse or warn about.

    These have a very small arm, few subjects followed to tau, or arm sizes that are implausible
    under the allocation ratio.
    """
    reaches_tau = followed_until(data.time, tau)
    sizes, followed = (
        np.array([(marks & (data.arm == arm)).sum(axis=1) for arm in (0, 1)])
        for marks in (np.True_, reaches_tau)
    )
    n, expected = sizes.sum(axis=0), sizes.sum(axis=0) * np.array(propensities)[:, None]
    is_far = np.abs(sizes - expected) >= np.minimum(
        4 * np.sqrt(n * np.prod(propensities)), 5 * expected
    )
    has_few = followed.sum(axis=0) < np.minimum(FEW_SUBJECTS, n // 10)
    return ((sizes < n_folds) | (followed == 0) | is_far).any(axis=0) | has_few


def _pseudo_values(
    data: TrialData, groups: list[np.ndarray], tau: float, declined: np.ndarray
) -> np.ndarray:
    """The jackknife pseudo-values, computed within each group of subjects, by (trial, subject)."""
    # This import is deferred, since loading numba is slow.
    from pvrf_sim.survival.pseudo import jackknife

    values, horizons = np.zeros(data.time.shape), np.array([tau])
    competing = np.zeros_like(data.event) if data.competing is None else data.competing
    for trial in np.flatnonzero(~declined).tolist():
        for group in groups:
            rows = np.flatnonzero(group[trial])
            outcome = Outcome(
                *(each[trial].take(rows) for each in (data.time, data.event, competing))
            )
            values[trial].put(rows, jackknife(outcome, horizons))
    return values


def _held_out(
    matrix: np.ndarray, values: np.ndarray, folds: np.ndarray, n_folds: int, tau: float
) -> tuple[list[np.ndarray], np.ndarray]:
    """Cross-fitted predictions of each subject's RMST in both arms, and a mask of bad fits.

    The mask marks the trials in which some training fold has collinear terms, or pseudo-values
    whose sum is not positive.
    """
    with_values = np.concatenate([matrix, values[:, None]], axis=1).swapaxes(1, 2)
    by_fold = np.stack(
        [(matrix * (folds == fold)[:, None]) @ with_values for fold in range(n_folds)], axis=1
    )
    sums = by_fold.sum(axis=1, keepdims=True) - by_fold
    coefficients, is_collinear = _solve(sums[..., :-1], sums[..., -1:])
    as_treated = np.take_along_axis(coefficients[..., 0] @ matrix, folds[:, None], axis=1)[:, 0]
    effect = np.take_along_axis(coefficients[:, :, _ARM, 0], folds, axis=1)
    in_a = as_treated - effect * matrix[:, _ARM]
    has_no_mean = sums[:, :, 0, -1] <= 1e-9 * tau
    return [in_a, in_a + effect], (is_collinear | has_no_mean).any(axis=1)


def _solve(gram: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solves a batch of normal equations, and marks those that have a nearly collinear term."""
    size = np.maximum(gram[..., :1, :1], 1)
    # A tiny ridge keeps one singular matrix from failing the whole batch, and a step of iterative
    # refinement then removes the ridge's bias.
    inverse = np.linalg.inv(gram + _RIDGE * size * np.eye(gram.shape[-1]))
    solution = inverse @ right
    solution += inverse @ (right - gram @ solution)
    inflation = np.abs(np.diagonal(inverse * size, axis1=-2, axis2=-1))
    return solution, inflation.max(axis=-1) > 1 / _COLLINEAR
