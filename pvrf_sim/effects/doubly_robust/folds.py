"""Splitting a trial into folds."""

from typing import NamedTuple

import numpy as np

from pvrf_sim.basics.errors import InputError
from pvrf_sim.basics.seeds import named_seed
from pvrf_sim.effects.arms import Trial
from pvrf_sim.effects.doubly_robust.formulas import fold_draws, fold_numbers


class Split(NamedTuple):
    """The training and the test rows of each fold, and the seed of the models fitted to them."""

    folds: list[tuple[np.ndarray, np.ndarray]]
    seed: int


def draw_splits(trial: Trial, n_folds: int, n_repeats: int, seed: int) -> list[Split]:
    counts = trial.in_arm.sum(axis=0)
    if counts.min() < n_folds:
        arm = int(counts.argmin())
        raise InputError(
            f"Arm {trial.levels[arm]!r} has {counts[arm]} rows, too few for {n_folds} folds."
        )
    numbers = fold_numbers(fold_draws(seed, n_repeats, len(trial.arms)), trial.arms, n_folds)
    return [
        Split(
            [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(n_folds)],
            named_seed(seed, "repeat", repeat),
        )
        for repeat, fold in enumerate(numbers)
    ]
