"""Held-out predictions of an ensemble's members."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from pvrf_sim.basics.clusters import cluster_folds, count_clusters
from pvrf_sim.basics.encoding import Coded
from pvrf_sim.basics.errors import DataWarning, InputError
from pvrf_sim.models.base import refit_at
from pvrf_sim.models.hazard.ridge import RidgeCoxRMST
from pvrf_sim.models.pseudo_value.forest import PseudoValueForest
from pvrf_sim.survival.outcome import Outcome, entered_before, read_outcome

MIN_EVENTS = 6
# Samples of under 500 rows get 10 folds instead of 5. A model that selects its terms would look
# much worse than it is if it were trained on only 80% of a small sample.
_FEW_ROWS, _FOLDS_IF_FEW, _FOLDS = 500, 10, 5


class EnsembleFolds(NamedTuple):
    """The training data, with each row's cross-validation fold; -1 if it is never held out."""

    X: pd.DataFrame | Coded
    y: np.ndarray
    fold: np.ndarray

    @classmethod
    def deal(cls, X: pd.DataFrame | Coded, y: np.ndarray, seed: int) -> "EnsembleFolds":
        """Assigns random folds, stratified by event status and with each cluster in one fold."""
        if (n_events := np.count_nonzero(y["event"])) < MIN_EVENTS:
            raise InputError(
                f"The ensemble needs {MIN_EVENTS} events to weigh its members, not {n_events}."
            )
        n_folds = _FOLDS_IF_FEW if len(y) < _FEW_ROWS else _FOLDS
        outcome, rng = read_outcome(y), np.random.default_rng(seed)
        fold, kept = np.full(len(y), -1), _always_trained_on(outcome)
        if outcome.clusters is None:
            shuffled = rng.permutation(len(y))
            dealt = shuffled[np.argsort(outcome.event[shuffled], kind="stable")]
            dealt = dealt[~np.isin(dealt, kept)]
            fold[dealt] = np.arange(len(dealt)) % n_folds
        else:
            free = ~np.isin(outcome.clusters, outcome.clusters[kept])
            clusters = outcome.clusters[free]
            n_folds = min(n_folds, max(count_clusters(clusters), 2))
            fold[free] = cluster_folds(clusters, n_folds, rng, outcome.event[free])
        return cls(X, y, fold)

    def rows(self, chosen: np.ndarray) -> pd.DataFrame | Coded:
        if isinstance(self.X, Coded):
            return Coded(self.X.encoding, self.X.codes[chosen])
        return self.X[chosen]

    def training(self, fold: int) -> tuple[pd.DataFrame | Coded, np.ndarray]:
        return self.rows(self.fold != fold), self.y[self.fold != fold]


def _always_trained_on(outcome: Outcome) -> list[int]:
    """The rows that are never held out, so that every fold's follow-up reaches tau.

    They are the row with the longest follow-up and, under delayed entry, a chain of overlapping
    rows that leaves no time without a subject at risk.
    """
    by_exit = np.lexsort((~outcome.ended, outcome.time))
    rows = [by_exit[-1]]
    if outcome.entry is not None:
        entry = outcome.entry[by_exit]
        rows.append(by_exit[entry == entry.min()][-1])
        while (following := by_exit[entered_before(entry, outcome.time[rows[-1]])][-1]) != rows[-1]:
            rows.append(following)
    return rows


class Member(NamedTuple):
    """One model of the ensemble at one horizon: its fit to all rows, and its fit in each fold.

    ``fold_models`` is empty for a forest, if it has out-of-bag or cross-validated predictions.
    """

    model: Any
    fold_models: tuple[Any, ...]

    @classmethod
    def fit(cls, template: Any, tau: float, folds: EnsembleFolds, shortcuts: bool) -> "Member":
        """Fits the model to all rows and to each training fold.

        With ``shortcuts``, a forest uses its out-of-bag predictions in place of folds, and the
        ridge penalty chosen on all rows is reused in the folds.
        """
        template = clone(template).set_params(tau=tau)
        model = _fitted(template, folds.X, folds.y)
        if shortcuts and isinstance(model, PseudoValueForest):
            return cls(model, ())
        if shortcuts and isinstance(model, RidgeCoxRMST):
            template.set_params(penalty=model.penalty_)
        # Tuning mtry has already produced a cross-validated prediction for every row.
        if getattr(model, "cv_predictions_", None) is not None:
            return cls(model, ())
        with _without_data_warnings():
            parts = map(folds.training, range(folds.fold.max() + 1))
            return cls(model, tuple(_fitted(template, *part) for part in parts))

    def at(self, tau: float, folds: EnsembleFolds) -> "Member":
        """The member refitted at another horizon. A model of the whole curve reuses its fit."""
        model = refit_at(self.model, tau, folds.X, folds.y)
        with _without_data_warnings():
            others = [refit_at(m, tau, *folds.training(k)) for k, m in enumerate(self.fold_models)]
        return Member(model, tuple(others))

    def held_out(self, folds: EnsembleFolds) -> np.ndarray:
        """Each row's cross-validated prediction. A row in no fold gets the full model's."""
        if not self.fold_models:
            tuned = self.model.cv_predictions_
            return self.model.forests_[0].oob_prediction_ if tuned is None else np.ravel(tuned)
        predictions = np.empty(len(folds.y))
        with _without_data_warnings():
            for fold, model in enumerate((self.model, *self.fold_models), start=-1):
                rows = folds.fold == fold
                predictions[rows] = np.ravel(model.predict(folds.rows(rows)))
        return predictions


def _fitted(template: Any, X: pd.DataFrame | Coded, y: np.ndarray) -> Any:
    model = clone(template)
    model.fit(X, y)
    return model


@contextmanager
def _without_data_warnings() -> Iterator[None]:
    """Suppresses warnings about a fold's data. The fit to all rows gives those that matter."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        yield
