"""Fits copies of a model to training folds, and predicts the held-out rows under each arm."""

import copy
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from pvrf_sim.basics.encoding import Coded, Encoding
from pvrf_sim.basics.errors import (
    DataWarning,
    FitError,
    FollowUpError,
    InputError,
    WarningKind,
)
from pvrf_sim.effects.doubly_robust.folds import Split
from pvrf_sim.effects.target_population import TargetPopulation
from pvrf_sim.effects.trial import Trial
from pvrf_sim.models.base import check_parameters, takes_codes
from pvrf_sim.models.pseudo_value.base import PseudoValueModel
from pvrf_sim.models.user_estimators import seeded_clone
from pvrf_sim.survival.entry import gap_before
from pvrf_sim.survival.outcome import TIE_TOLERANCE, followed_until, read_outcome

FAILED_FOLDS = WarningKind("failed_folds")


def fit_to_fold(model: Any, X: Any, y: np.ndarray, arms: np.ndarray, tau: float) -> None:
    """Fits the model to a training fold, even if its follow-up ends before tau or has a gap.

    The survival curve is then taken to be constant wherever nobody is at risk.
    """
    try:
        model.fit(X, y)
    except FollowUpError:
        model.fit(X, _held_level(y, arms, tau))


def _held_level(y: np.ndarray, arms: np.ndarray, tau: float) -> np.ndarray:
    """A copy of y with each arm's last censoring moved to tau, and no gap in the risk set.

    A gap is closed by moving the next entry time back.
    """
    outcome, extended = read_outcome(y), y.copy()
    time = extended[y.dtype.names[1]]  # type: ignore[index]
    for arm in np.unique(arms):
        last = (arms == arm) & followed_until(outcome.time, outcome.time[arms == arm].max())
        time[last & ~outcome.ended & (outcome.time < tau)] = tau
    if outcome.entry is not None:
        entry, used = extended["entry"], outcome.is_used
        while gap := gap_before(entry[used], time[used], tau):
            entry[entry == gap[1]] = gap[0] * (1 - 10 * TIE_TOLERANCE)
    return extended


class FoldFits:
    """Fits one model to the training folds of a trial, and tolerates a few folds that fail.

    A pseudo-value model is fitted to ``values``, the pseudo-values computed within each arm. The
    model would otherwise compute them from both arms pooled, which is biased if censoring differs
    between the arms.
    """

    def __init__(
        self, model: Any, trial: Trial, values: np.ndarray, population: TargetPopulation
    ) -> None:
        self._model, self._trial, self._population = model, trial, population
        self._values = values
        self._n_folds, self._failures = 0, list[ValueError]()
        if takes_codes(model):
            check_parameters(model, *trial.coded.codes.shape)

    def held_out(self, splits: Sequence[Split]) -> np.ndarray:
        """The out-of-fold predictions under each arm, of shape (repeats, 2, rows, horizons).

        A row that is in no test fold gets NaN. If a fold's fit fails, its predictions are each
        arm's mean pseudo-value in the training rows.
        """
        trial, counts = self._trial, self._population.weights > 0
        places = [at for at, split in enumerate(splits) for _ in split.folds]
        folds = [(train[counts[train]], test) for split in splits for train, test in split.folds]
        known: Any = [None] * len(folds)
        if takes_codes(self._model):
            known = self._model.predict_folds(trial.coded, trial.outcome, folds, trial.codes_by_arm)
        template = cache(lambda at: seeded_clone(self._model, splits[at].seed))
        predicted = np.full((len(splits), 2, *self._values.shape), np.nan)
        with warnings.catch_warnings():
            # Warnings about the data were already given by the fit to the full sample. A problem in
            # one fold, such as an absent level, shows in larger residuals and a larger standard
            # error.
            warnings.simplefilter("ignore", DataWarning)
            for at, (train, test), found in zip(places, folds, known, strict=True):
                own = self._predict(template(at), train, test) if found is None else found
                predicted[at][:, test] = own
        self._n_folds += len(folds)
        return predicted

    def report_failures(self, most: float = 0.5) -> None:
        """Warns of failed folds, or raises an error if their share exceeds ``most``."""
        if not self._failures:
            return
        first = self._failures[0]
        count = f"The model fails on {len(self._failures)} of {self._n_folds} training folds"
        if len(self._failures) > most * self._n_folds:
            kind = type(first) if isinstance(first, InputError) else FitError
            raise kind(f"{count}: {first}") from first
        FAILED_FOLDS.warn(f"{count}, where each arm's mean stands in for it: {first}", stacklevel=4)

    def _means_by_arm(self, rows: np.ndarray) -> np.ndarray:
        """Each arm's mean pseudo-value in these rows, or 0 if the arm has none of them."""
        weights = self._trial.in_arm[rows].T * self._population.weights[rows]
        return weights @ self._values[rows] / np.maximum(weights.sum(axis=1)[:, None], 1e-300)

    def _regressed(self, model: PseudoValueModel, coded: Coded, rows: np.ndarray) -> Any:
        population, clusters = self._population, self._trial.outcome.clusters
        weights = population.weights[rows] if population.is_weighted else None
        own = None if clusters is None else clusters[rows]
        return model.regressed_copy(coded, self._values[rows], weights, own)

    def _predict(self, template: Any, train: np.ndarray, test: np.ndarray) -> np.ndarray:
        try:
            predicted = self._trial.predictions(self._fitted(template, train), test)
            if not np.isfinite(predicted).all():
                raise FitError("A prediction is not finite.")
        except ValueError as error:
            self._failures.append(error)
            return self._means_by_arm(train)[:, None]
        return predicted

    def _fitted(self, template: Any, rows: np.ndarray) -> Any:
        trial, X = self._trial, self._trial.table(template, rows)
        if _takes_values(template):
            return self._regressed(template, X, rows)
        if takes_codes(template):
            try:
                return template.fitted_copy(X, trial.outcome.rows(rows))
            except FollowUpError:
                pass
        model = copy.deepcopy(template)
        if isinstance(model, Pipeline) and _takes_values(model[-1]):
            return self._fitted_pipeline(model, X, rows)
        fit_to_fold(model, X, trial.y[rows], trial.arms[rows], np.max(trial.tau))
        return model

    def _fitted_pipeline(self, pipeline: Pipeline, X: Any, rows: np.ndarray) -> Pipeline:
        head, (name, last) = pipeline[:-1], pipeline.steps[-1]
        if head.steps:
            X = head.fit_transform(X, self._trial.y[rows])
        encoding = Encoding.fit(X)
        coded = Coded(encoding, encoding.codes(X))
        check_parameters(last, *coded.codes.shape)
        pipeline.steps = [*head.steps, (name, self._regressed(last, coded, rows))]
        return pipeline


def _takes_values(model: Any) -> bool:
    """Whether the model can be fitted to pseudo-values that the caller supplies."""
    return isinstance(model, PseudoValueModel) and takes_codes(model)
