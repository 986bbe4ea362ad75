"""Splitting a trial into folds, and predicting rows from a model that never saw them."""

import copy
import warnings
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import StratifiedKFold

from pvrf_sim.basics.errors import DataWarning, FitError, FollowUpError, InputError
from pvrf_sim.basics.parameters import library_seed
from pvrf_sim.effects.arms import Trial
from pvrf_sim.models.foreign import seeded_clone
from pvrf_sim.survival.outcome import followed_until, read_outcome, survival_outcome


class Split(NamedTuple):
    """The training and the test rows of each fold, and the seed of the models fitted to them."""

    folds: list[tuple[np.ndarray, np.ndarray]]
    seed: int

    @classmethod
    def draw(cls, trial: Trial, n_folds: int, seed: int) -> "Split":
        counts = np.bincount(trial.arms)
        if counts[:2].min() < n_folds:
            arm = int(counts[:2].argmin())
            raise InputError(
                f"Arm {trial.levels[arm]!r} has {counts[arm]} rows, too few for {n_folds} folds."
            )
        strata = np.where(counts[trial.arms] < n_folds, counts.argmax(), trial.arms)
        splitter = StratifiedKFold(n_folds, shuffle=True, random_state=library_seed(seed))
        return cls(list(splitter.split(strata, strata)), seed)


def fit_to_fold(model: Any, X: Any, y: np.ndarray, arms: np.ndarray, tau: float) -> None:
    """Where the training rows end before tau, each arm's curve is held level from its end."""
    try:
        model.fit(X, y)
    except FollowUpError:
        outcome = read_outcome(y)
        time = outcome.time.copy()
        for arm in np.unique(arms):
            last = (arms == arm) & followed_until(time, time[arms == arm].max())
            time[last & ~outcome.ended & (time < tau)] = tau
        model.fit(X, survival_outcome(time, outcome.event, outcome.competing))


class Refits:
    """Copies of one model on parts of a trial. A few parts that it cannot take do no harm."""

    def __init__(self, model: Any, trial: Trial) -> None:
        self._model, self._trial = model, trial
        self._n_folds, self._failures = 0, list[ValueError]()

    def held_out(self, split: Split, fallback: np.ndarray) -> np.ndarray:
        """Predictions under each arm, of shape (2, n, k); NaN for a row that no fold tests.

        Where a fit fails, they are each arm's mean of ``fallback`` in the training rows.
        """
        trial, template = self._trial, seeded_clone(self._model, split.seed)
        predicted = np.full((2, *fallback.shape), np.nan)
        for train, test in split.folds:
            self._n_folds += 1
            try:
                predicted[:, test] = self._predict(copy.deepcopy(template), train, test)
            except ValueError as error:
                self._failures.append(error)
                for arm, rows in enumerate(trial.in_arm[train].T):
                    predicted[arm, test] = fallback[train[rows]].mean(axis=0)
        return predicted

    def report_failures(self, most: float = 0.5) -> None:
        """Refuses a model that failed in more than this share of the folds."""
        if not self._failures:
            return
        first = self._failures[0]
        count = f"The model fails on {len(self._failures)} of {self._n_folds} training folds"
        if len(self._failures) > most * self._n_folds:
            kind = type(first) if isinstance(first, InputError) else FitError
            raise kind(f"{count}: {first}") from first
        warnings.warn(
            f"{count}, where each arm's mean stands in for it: {first}", DataWarning, stacklevel=4
        )

    def _predict(self, model: Any, train: np.ndarray, test: np.ndarray) -> np.ndarray:
        trial = self._trial
        with warnings.catch_warnings():
            # The fit to all rows has said what is wrong with the data. A fold's own flaws, such as
            # a level that it lacks, show in its residuals, and so in the standard error.
            warnings.simplefilter("ignore", DataWarning)
            X, y = trial.table(model, train), trial.y[train]
            fit_to_fold(model, X, y, trial.arms[train], np.max(trial.tau))
            predicted = trial.predictions(model, test)
        if not np.isfinite(predicted).all():
            raise FitError("A prediction is not finite.")
        return predicted
