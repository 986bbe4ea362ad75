"""The average treatment contrast, with or without an interval."""

from typing import Any

import numpy as np

from pvrf_sim.basics.clusters import warn_of_few_clusters
from pvrf_sim.basics.encoding import as_table
from pvrf_sim.basics.errors import (
    InputError,
    WarningKind,
    listing,
    suggestion,
)
from pvrf_sim.basics.parameters import seed_from, whole_number
from pvrf_sim.effects.bootstrap import bootstrap_error
from pvrf_sim.effects.contrasts import arm_numbers, check_levels, final_model, predictions_by_arm
from pvrf_sim.effects.doubly_robust.formulas import N_FOLDS
from pvrf_sim.effects.doubly_robust.scores import CrossFitting
from pvrf_sim.effects.estimate import Estimate, contrast_of_rmsts
from pvrf_sim.effects.intervals import AverageContrast, with_interval
from pvrf_sim.effects.target_population import TargetPopulation
from pvrf_sim.effects.trial import Trial
from pvrf_sim.models.kaplan_meier import arm_mean
from pvrf_sim.survival.estimands import DIFFERENCE, ESTIMANDS, Scale
from pvrf_sim.survival.horizon import as_horizons, largest_tau
from pvrf_sim.survival.kaplan_meier import difference_error, rmst_influence
from pvrf_sim.survival.outcome import Outcome, followed_until, read_outcome

EXTRAPOLATED_ARM = WarningKind("extrapolated_arm")

INTERVALS = ("doubly_robust", "bootstrap", "kaplan_meier")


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
    n_folds: int = N_FOLDS,
    n_repeats: int | None = None,
    n_resamples: int = 200,
    random_state: Any = None,
    estimand: str = "rmst_difference",
) -> AverageContrast:
    """The population's RMST under the first of ``levels`` minus its RMST under the second.

    Parameters
    ----------
    model : estimator
        A fitted model of the RMST. It is not changed.
    X : table of shape (n, p)
        The covariates, with the treatment.
    y : structured array of shape (n,), optional
        From ``survival_outcome``. Every interval needs it. With delayed entry or sampling weights
        the contrast is the population's, and with clusters the interval counts clusters.
    treatment : str or int
        The treatment's column: its name, or its position where X is an array.
    levels : pair
        The two arms.
    interval : {None, "doubly_robust", "bootstrap", "kaplan_meier"}, default None
        None gives the mean of the individual contrasts (g-computation), as in the paper.
        "doubly_robust" cross-fits copies of the model, and corrects them by their pseudo-value
        residuals over the propensity. "bootstrap" is g-computation with the standard error of
        refits, and does not correct its bias. "kaplan_meier" is the unadjusted difference.
    propensity : float, array of shape (n,), classifier or None, default None
        The known probability of the first level, or a scikit-learn classifier that estimates it.
        None is a logistic model, with any curves, steps and products that the data ask for.
    censoring_model : {None, "cox"}, default None
        "cox" allows for censoring that depends on X. None is the model's own choice. Either way,
        censoring may differ between the arms.
    n_folds : int, default 5
        The folds of the cross-fitting.
    n_repeats : int or None, default None
        Repeats of the cross-fitting, whose scores are averaged. None is 1000 / n, rounded up.
    n_resamples : int, default 200
        The refits of the bootstrap.
    random_state : int, generator or None, default None
        Fixes the folds and resamples, and seeds any model that has no seed of its own.
    estimand : {"rmst_difference", "log_rmst_ratio"}, default "rmst_difference"
        "log_rmst_ratio" is the logarithm of the first RMST over the second, with any interval.

    Returns
    -------
    named tuple
        ``estimate``, ``se``, the 95% interval from ``lower`` to ``upper``, and the two-sided
        ``p_value``. They are arrays where the model has a sequence of horizons.

    Examples
    --------
    >>> import pvrf_sim as pv
    >>> from lifelines.datasets import load_rossi
    >>> data = load_rossi()
    >>> X, y = data[["fin", "age", "prio"]], pv.survival_outcome(data["week"], data["arrest"])
    >>> model = pv.PseudoValueGEE(tau=52).fit(X, y)
    >>> found = pv.average_contrast(model, X, y, "fin", (1, 0), "doubly_robust", propensity=0.5)
    >>> found.lower < found.estimate < found.upper
    True
    """
    scales = {name: each.scale for name, each in ESTIMANDS.items() if each.arm_value == "rmst"}
    if not isinstance(estimand, str) or estimand not in scales:
        raise InputError(f"estimand must be one of {listing(scales)}, not {estimand!r}.")
    scale = scales[estimand]
    options = (propensity, censoring_model, n_folds, n_repeats, n_resamples, random_state, scale)
    return with_interval(*contrast_estimate(model, X, y, treatment, levels, interval, *options))


def contrast_estimate(
    model: Any,
    X: Any,
    y: np.ndarray | None,
    treatment: Any,
    levels: Any,
    interval: str | None,
    propensity: Any = None,
    censoring_model: str | None = None,
    n_folds: int = N_FOLDS,
    n_repeats: int | None = None,
    n_resamples: int = 200,
    random_state: Any = None,
    scale: Scale = DIFFERENCE,
) -> Estimate:
    """The estimate, standard error and degrees of freedom behind ``average_contrast``."""
    if interval is not None and interval not in INTERVALS:
        raise InputError(f"There is no interval {interval!r}. {suggestion(interval, INTERVALS)}")
    X = as_table(X)
    check_levels(model, X, treatment, levels)
    if interval == "doubly_robust":
        trial = Trial.of(model, X, y, treatment, levels)
        options = (propensity, censoring_model, n_folds, n_repeats, random_state)
        return CrossFitting.of(model, trial, *options).scores(model).mean(scale=scale)
    _refuse_unused(model, censoring_model, propensity=propensity, n_repeats=n_repeats)
    if interval == "kaplan_meier":
        return _unadjusted(Trial.of(model, X, y, treatment, levels), scale)
    estimate = contrast_of_rmsts(scale, *_mean_predictions(model, X, y, treatment, levels))
    if interval is None:
        return Estimate(estimate, np.full_like(estimate, np.nan), np.inf)
    trial = Trial.of(model, X, y, treatment, levels)
    n_resamples = whole_number("n_resamples", n_resamples, 2)
    se, df = bootstrap_error(model, trial, n_resamples, seed_from(random_state), scale)
    return Estimate(estimate, np.reshape(se, np.shape(estimate)), df)


def _mean_predictions(model: Any, X: Any, y: Any, treatment: Any, levels: Any) -> np.ndarray:
    """Each arm's mean predicted RMST, with the population weights of y if it matches X."""
    predicted = predictions_by_arm(model, X, treatment, levels)
    if y is None:
        return predicted.mean(axis=1)
    arms, outcome = arm_numbers(X, treatment, levels), read_outcome(y)
    # If no interval is requested, X may hold other subjects than y, so y's weights do not apply.
    if len(arms) != len(outcome.time):
        return predicted.mean(axis=1)
    _warn_of_extrapolation(model, arms[outcome.is_used], outcome.used_rows(), levels)
    return np.average(predicted, axis=1, weights=TargetPopulation.of(outcome, arms).weights)


def _refuse_unused(model: Any, censoring_model: str | None, **options: Any) -> None:
    """Refuses options that apply only to the doubly robust estimate."""
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{name} is used only with interval='doubly_robust'.")
    if censoring_model not in (None, getattr(final_model(model), "censoring_model", None)):
        raise InputError(
            "censoring_model is used only with interval='doubly_robust'. For the plain estimate, "
            "set it on the model."
        )


def _warn_of_extrapolation(model: Any, arms: np.ndarray, outcome: Outcome, levels: Any) -> None:
    if (tau := getattr(final_model(model), "tau", None)) is None:
        return
    for arm in np.unique(arms[arms < 2]):
        limit = largest_tau(outcome.time[arms == arm], outcome.ended[arms == arm])
        if not followed_until(np.array(limit), np.max(tau)):
            EXTRAPOLATED_ARM.warn(
                f"Follow-up in arm {levels[arm]!r} ends at {limit:.12g}, before tau = "
                f"{np.max(tau):.12g}, so the model extrapolates that arm's RMST. Choose a tau of "
                f"at most {limit:.12g}.",
                about=str(levels[arm]),
                stacklevel=5,
            )


def _unadjusted(trial: Trial, scale: Scale) -> Estimate:
    """The contrast of the arms' Kaplan-Meier RMSTs, with the delta method's standard error."""
    outcome, contrasts = read_outcome(trial.y), []
    for tau in as_horizons(trial.tau):
        for level, rows in zip(trial.levels, trial.in_arm.T, strict=True):
            arm_mean(level, outcome.rows(rows), tau)  # This checks tau against the arm's follow-up.
        a, b = (rmst_influence(outcome, tau, rows) for rows in trial.in_arm.T)
        estimate = contrast_of_rmsts(scale, a.estimate, b.estimate)
        influence = scale.slope(a.estimate) * a.values - scale.slope(b.estimate) * b.values
        contrasts.append((estimate, *difference_error(influence, outcome, *trial.in_arm.T)))
    warn_of_few_clusters(outcome.clusters)
    return Estimate(*np.transpose(contrasts)).reshape(np.shape(trial.tau))
