"""The bootstrap standard error of the g-computation contrast."""

import warnings
from typing import Any

import numpy as np

from pvrf_sim.basics.clusters import warn_of_few_clusters
from pvrf_sim.basics.errors import DataWarning, FitError, InputError, WarningKind
from pvrf_sim.effects.estimate import contrast_of_rmsts
from pvrf_sim.effects.target_population import TargetPopulation
from pvrf_sim.effects.trial import Trial
from pvrf_sim.models.user_estimators import seeded_clone
from pvrf_sim.survival.estimands import Scale
from pvrf_sim.survival.outcome import read_outcome

FAILED_RESAMPLES = WarningKind("failed_resamples")

# The bootstrap is refused if more than this share of the resamples cannot be fitted.
_MOST_FAILED = 0.1


def bootstrap_error(
    model: Any, trial: Trial, n_resamples: int, seed: int, scale: Scale
) -> tuple[np.ndarray, float]:
    """The bootstrap standard error of the g-computation contrast, and its degrees of freedom.

    The whole model, with its pseudo-values and tuning, is refitted to rows or whole clusters drawn
    with replacement.
    """
    rng, outcome = np.random.default_rng(seed), read_outcome(trial.y)
    warn_of_few_clusters(outcome.clusters)
    members = None if outcome.clusters is None else _rows_by_cluster(outcome.clusters)
    contrasts, failures = [], []
    for _ in range(n_resamples):
        rows, y = _resample(trial.y, members, rng)
        try:
            rmsts = _arm_rmsts(seeded_clone(model, int(rng.integers(2**31))), trial, rows, y)
            contrasts.append(contrast_of_rmsts(scale, *rmsts))
        except (InputError, FitError) as error:
            failures.append(error)
        if len(failures) > _MOST_FAILED * n_resamples:
            raise FitError(f"Over a tenth of the resamples cannot be fitted: {failures[0]}")
    if failures:
        FAILED_RESAMPLES.warn(
            f"{len(failures)} of {n_resamples} resamples cannot be fitted, and are left out of the "
            f"standard error: {failures[0]}",
            stacklevel=3,
        )
    se = np.std(contrasts, axis=0, ddof=1)
    if members is None:
        return se, np.inf
    # A bootstrap of G clusters understates the variance by the factor df / G. One more degree of
    # freedom is lost where each cluster lies within one arm.
    is_nested = all(np.ptp(trial.arms[rows]) == 0 for rows in members)
    df = max(len(members) - 1 - is_nested, 1)
    return se * np.sqrt(len(members) / df), df


def _rows_by_cluster(clusters: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(clusters, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(clusters[order])) + 1)


def _resample(
    y: np.ndarray, members: list[np.ndarray] | None, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """One bootstrap sample's row positions and outcome. A cluster drawn twice counts as two."""
    if members is None:
        rows = rng.integers(len(y), size=len(y))
        return rows, y[rows]
    drawn = [members[k] for k in rng.integers(len(members), size=len(members))]
    rows = np.concatenate(drawn)
    resample = y[rows]
    resample["clusters"] = np.repeat(np.arange(len(drawn)), [len(each) for each in drawn])
    return rows, resample


def _arm_rmsts(model: Any, trial: Trial, rows: np.ndarray, y: np.ndarray) -> tuple[Any, Any]:
    with warnings.catch_warnings():
        # Warnings about the data were already given by the fit to the full sample, and this
        # resample's contrast is checked below.
        warnings.simplefilter("ignore", DataWarning)
        if not trial.in_arm[rows].any(axis=0).all():
            raise FitError("An arm has no row.")
        model.fit(trial.table(model, rows), y)
        weights = TargetPopulation.of(read_outcome(y), trial.arms[rows]).weights
        first, second = np.average(trial.predictions(model, rows), axis=1, weights=weights)
    if not np.all(np.abs(first - second) <= trial.tau):
        raise FitError("The model extrapolates to a contrast beyond ±tau.")
    return first, second
