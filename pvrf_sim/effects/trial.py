"""A trial's covariates, outcome and arms, prepared for refitting a model to subsets of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from pvrf_sim.basics.clusters import count_clusters
from pvrf_sim.basics.encoding import Coded, Encoding, as_table
from pvrf_sim.basics.errors import InputError
from pvrf_sim.effects.contrasts import (
    arm_numbers,
    check_levels,
    final_model,
    tau_of,
    with_treatment,
)
from pvrf_sim.models.base import refuse_unsupported, takes_codes
from pvrf_sim.models.user_estimators import seeded_clone
from pvrf_sim.survival.horizon import single_horizon
from pvrf_sim.survival.outcome import Outcome, read_outcome


@dataclass(frozen=True)
class Trial:
    """A trial's data. ``arms`` is 0 or 1 for the two arms that are compared, and 2 for others."""

    X: Any
    y: np.ndarray
    treatment: Any
    levels: tuple[Any, Any]
    arms: np.ndarray
    tau: Any

    @classmethod
    def of(cls, model: Any, X: Any, y: Any, treatment: Any, levels: Any) -> "Trial":
        outcome, arms = read_outcome(y), arm_numbers(X, treatment, levels)
        if len(arms) != len(outcome.time):
            raise InputError(f"X has {len(arms)} rows, but y has {len(outcome.time)}.")
        for arm, level in enumerate(levels):
            if arm not in arms:
                raise InputError(f"No row of X has the level {level!r} of {treatment!r}.")
        refuse_unsupported(final_model(model), type(final_model(model)).__name__, outcome.parts)
        return cls(_with_known_levels(model, X), y, treatment, tuple(levels), arms, tau_of(model))

    @cached_property
    def in_arm(self) -> np.ndarray:
        return self.arms[:, None] == np.arange(2)

    @cached_property
    def outcome(self) -> Outcome:
        return read_outcome(self.y).with_merged_ties()

    @cached_property
    def coded(self) -> Coded:
        return _coded(Encoding.fit(self.X), self.X)

    @cached_property
    def covariates(self) -> Coded:
        """The encoded covariates, without the treatment column."""
        encoding, codes = self.coded
        kept = [j for j, name in enumerate(encoding.names) if name != self.treatment]
        return Coded(Encoding(tuple(encoding.columns[j] for j in kept), named=True), codes[:, kept])

    @cached_property
    def codes_by_arm(self) -> np.ndarray:
        """The encoded rows with everyone assigned to each arm in turn, of shape (2, n, p)."""
        encoding, codes = self.coded
        both, column = np.array([codes, codes]), encoding.names.index(self.treatment)
        both[:, :, column] = codes[self.in_arm.argmax(axis=0), column][:, None]
        return both

    def units_in_arms(self, rows: np.ndarray) -> np.ndarray:
        """The number of clusters in each arm among ``rows``, or of subjects without clusters."""
        clusters, in_arms = self.outcome.clusters, self.in_arm.T & rows
        if clusters is None:
            return in_arms.sum(axis=1)
        return np.array([count_clusters(clusters[each]) for each in in_arms])

    def table(self, model: Any, rows: np.ndarray) -> Any:
        """These rows of X, in the form that the model takes: encoded already, or as a table."""
        if takes_codes(model):
            return Coded(self.coded.encoding, self.coded.codes[rows])
        return self.X.iloc[rows] if isinstance(self.X, pd.DataFrame) else self.X[rows]

    def predictions(self, model: Any, rows: np.ndarray) -> np.ndarray:
        """The RMST of these rows under each arm, of shape (2, rows, horizons)."""
        if takes_codes(model):
            predicted = model.predict_codes(np.concatenate(self.codes_by_arm[:, rows]))
        else:
            X = self.table(model, rows)
            predicted = [model.predict(with_treatment(X, self.treatment, k)) for k in self.levels]
        return np.asarray(predicted, dtype=float).reshape(2, len(rows), np.size(self.tau))


def fitted_trial(model: Any, X: Any, y: Any, treatment: Any, levels: Any) -> Trial:
    """The validated ``Trial`` for a model with one horizon, which need not be fitted.

    An unfitted model is first fitted to all rows, so that its errors and warnings are given once.
    """
    X = as_table(X)
    try:
        model.predict(X.iloc[:1] if isinstance(X, pd.DataFrame) else X[:1])
    except (NotFittedError, AttributeError):
        model = seeded_clone(model, 0)
        model.fit(X, y)
    single_horizon(tau_of(model))
    check_levels(model, X, treatment, levels)
    return Trial.of(model, X, y, treatment, levels)


def _coded(encoding: Encoding, X: Any) -> Coded:
    """X encoded with levels in order of frequency, so that no refit depends on their names."""
    return Coded(encoding, encoding.codes(X)).by_frequency()


def _with_known_levels(model: Any, X: Any) -> Any:
    """X with its categorical columns' levels declared, so that every fold knows every level."""
    table, encoding = as_table(X), getattr(_first_step(model), "encoding_", None)
    if not isinstance(encoding, Encoding):
        return table
    encoding, codes = _coded(encoding, table)
    frame = encoding.frame(codes)
    if not (encoding.named and isinstance(table, pd.DataFrame)):
        frame.columns = pd.DataFrame(table).columns
    return frame.set_axis(pd.DataFrame(table).index)


def _first_step(model: Any) -> Any:
    if hasattr(model, "best_estimator_"):
        return _first_step(model.best_estimator_)
    return _first_step(model[0]) if hasattr(model, "steps") else model
