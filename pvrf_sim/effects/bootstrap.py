"""The bootstrap standard error of the g-computation contrast."""

import warnings
from typing import Any

import numpy as np

from pvrf_sim.basics.errors import DataWarning, FitError, InputError
from pvrf_sim.effects.arms import Trial
from pvrf_sim.models.foreign import seeded_clone

_MOST_FAILED = 0.1


def bootstrap_se(model: Any, trial: Trial, n_resamples: int, seed: int) -> np.ndarray:
    """Refits the whole model, pseudo-values and tuning included, on rows drawn with replacement."""
    rng = np.random.default_rng(seed)
    contrasts, failures = [], []
    for _ in range(n_resamples):
        rows = rng.integers(len(trial.y), size=len(trial.y))
        try:
            contrasts.append(_contrast(seeded_clone(model, int(rng.integers(2**31))), trial, rows))
        except (InputError, FitError) as error:
            failures.append(error)
        if len(failures) > _MOST_FAILED * n_resamples:
            raise FitError(f"Over a tenth of the resamples cannot be fitted: {failures[0]}")
    if failures:
        warnings.warn(
            f"{len(failures)} of {n_resamples} resamples cannot be fitted, and are left out of the "
            f"standard error: {failures[0]}",
            DataWarning,
            stacklevel=3,
        )
    return np.std(contrasts, axis=0, ddof=1)


def _contrast(model: Any, trial: Trial, rows: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings():
        # The fit to all rows has said what is wrong with the data; a resample's result is checked.
        warnings.simplefilter("ignore", DataWarning)
        if not trial.in_arm[rows].any(axis=0).all():
            raise FitError("An arm has no row.")
        model.fit(trial.table(model, rows), trial.y[rows])
        first, second = trial.predictions(model, rows).mean(axis=1)
    if not np.all(np.abs(first - second) <= trial.tau):
        raise FitError("The model extrapolates to a contrast beyond ±tau.")
    return first - second
