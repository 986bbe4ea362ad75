"""The average treatment contrast, with or without an interval."""

from typing import Any, NamedTuple

import numpy as np
from scipy.stats import norm

from pvrf_sim.effects.arms import Trial, final_model
from pvrf_sim.effects.bootstrap import bootstrap_se
from pvrf_sim.effects.contrasts import individual_contrasts
from pvrf_sim.effects.doubly_robust import doubly_robust_scores
from pvrf_sim.errors import InputError, suggestion
from pvrf_sim.models.kaplan_meier import arm_mean
from pvrf_sim.parameters import seed_from, whole_number
from pvrf_sim.survival.horizon import as_horizons
from pvrf_sim.survival.outcome import read_outcome

INTERVALS = ("doubly_robust", "bootstrap", "kaplan_meier")


class AverageContrast(NamedTuple):
    """Numbers, or arrays for a sequence of horizons. Without an interval all but one are NaN."""

    estimate: Any
    se: Any
    lower: Any
    upper: Any
    p_value: Any


def average_contrast(
    model: Any,
    X: Any,
    y: np.ndarray | None = None,
    treatment: Any = None,
    levels: Any = None,
    interval: str | None = None,
    *,
    propensity: Any = None,
    censoring_model: str | None = None,
    n_folds: int = 5,
    n_resamples: int = 200,
    random_state: Any = None,
) -> AverageContrast:
    """The population's RMST under the first of ``levels`` minus its RMST under the second.

    ``model`` is fitted, and is not changed. ``interval`` chooses the estimate and its 95% interval:

    - None: the mean of the individual contrasts (g-computation), as in the paper.
    - "doubly_robust": copies of the model are cross-fitted in ``n_folds`` folds, and corrected by
      their pseudo-value residuals over the propensity. ``propensity`` is None for a logistic
      model, any scikit-learn classifier, or the known probability of the first level (one number,
      or one a row). ``censoring_model="cox"`` allows for censoring that depends on X; the default
      is the model's own.
    - "bootstrap": g-computation, with the standard error of ``n_resamples`` refits. It does not
      correct the estimate's bias.
    - "kaplan_meier": the unadjusted difference between the arms, for comparison.
    """
    if interval is not None and interval not in INTERVALS:
        raise InputError(f"There is no interval {interval!r}. {suggestion(interval, INTERVALS)}")
    own_censoring = getattr(final_model(model), "censoring_model", None)
    if interval != "doubly_robust":
        _refuse_unused(propensity, censoring_model, own_censoring)
    estimate = individual_contrasts(model, X, treatment, levels).mean(axis=0)
    se = np.full_like(estimate, np.nan)
    if interval is not None:
        trial = Trial.of(model, X, y, treatment, levels)
        seed = seed_from(random_state)
        if interval == "doubly_robust":
            folds, censoring = whole_number("n_folds", n_folds, 2), censoring_model or own_censoring
            scores = doubly_robust_scores(model, trial, propensity, censoring, folds, seed)
            estimate, se = scores.mean(axis=0), scores.std(axis=0, ddof=1) / np.sqrt(len(scores))
        elif interval == "bootstrap":
            se = bootstrap_se(model, trial, whole_number("n_resamples", n_resamples, 2), seed)
        else:
            estimate, se = _unadjusted(trial)
        estimate, se = (np.reshape(part, np.shape(trial.tau)) for part in (estimate, se))
    return _with_interval(estimate, se)


def _refuse_unused(propensity: Any, censoring_model: str | None, own_censoring: str | None) -> None:
    if propensity is not None:
        raise InputError("propensity is used only with interval='doubly_robust'.")
    if censoring_model not in (None, own_censoring):
        raise InputError(
            "censoring_model is used only with interval='doubly_robust'. For the plain estimate, "
            "set it on the model."
        )


def _unadjusted(trial: Trial) -> tuple[np.ndarray, np.ndarray]:
    outcome = read_outcome(trial.y)
    first, second = (
        np.array([arm_mean(level, outcome.rows(rows), tau) for tau in as_horizons(trial.tau)])
        for level, rows in zip(trial.levels, trial.in_arm.T, strict=True)
    )
    return first[:, 0] - second[:, 0], np.hypot(first[:, 1], second[:, 1])


def _with_interval(estimate: np.ndarray, se: np.ndarray) -> AverageContrast:
    margin = norm.ppf(0.975) * se
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = 2 * norm.sf(np.abs(estimate) / se)
    parts = (estimate, se, estimate - margin, estimate + margin, p_value)
    return AverageContrast(*(part if np.ndim(part) else float(part) for part in parts))
