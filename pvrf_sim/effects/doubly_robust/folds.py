"""Draws the random folds for cross-fitting."""

from typing import NamedTuple

import numpy as np

from pvrf_sim.basics.clusters import cluster_folds
from pvrf_sim.basics.errors import InputError
from pvrf_sim.basics.seeds import named_seed
from pvrf_sim.effects.doubly_robust.formulas import fold_draws, fold_numbers
from pvrf_sim.effects.trial import Trial
from pvrf_sim.models.base import FoldRows


class Split(NamedTuple):
    """One repeat of the cross-fitting: each fold's training and test rows, and the models' seed."""

    folds: FoldRows
    seed: int


def draw_splits(trial: Trial, n_folds: int, n_repeats: int, seed: int) -> list[Split]:
    clusters = trial.outcome.clusters
    counts = trial.units_in_arms(trial.outcome.is_used)
    # An arm needs only two clusters, since then every training set has at least one of them.
    if counts.min() < (n_folds if clusters is None else 2):
        arm, units = int(counts.argmin()), "rows" if clusters is None else "cluster"
        raise InputError(
            f"Arm {trial.levels[arm]!r} has {counts[arm]} {units}, too few for {n_folds} folds."
        )
    if clusters is None:
        numbers = fold_numbers(fold_draws(seed, n_repeats, len(trial.arms)), trial.arms, n_folds)
    else:
        rng = np.random.default_rng(seed)
        numbers = np.array(
            [cluster_folds(clusters, n_folds, rng, trial.arms) for _ in range(n_repeats)]
        )
    return [
        Split(
            [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(n_folds)],
            named_seed(seed, "repeat", repeat),
        )
        for repeat, fold in enumerate(numbers)
    ]
