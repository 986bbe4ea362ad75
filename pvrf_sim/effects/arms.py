"""The data behind an interval, in the form that refitting on parts of it needs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from pvrf_sim.basics.encoding import Coded, Encoding, as_table
from pvrf_sim.basics.errors import InputError
from pvrf_sim.effects.contrasts import (
    arm_numbers,
    check_levels,
    final_model,
    tau_of,
    with_treatment,
)
from pvrf_sim.models.base import RMSTModel, refuse_competing
from pvrf_sim.models.foreign import seeded_clone
from pvrf_sim.survival.horizon import single_horizon
from pvrf_sim.survival.outcome import Outcome, read_outcome

# From this size on, one cross-fit is enough.
LARGE_SAMPLE = 1000


@dataclass(frozen=True)
class Trial:
    """``arms`` numbers the two contrasted levels 0 and 1, and any other 2."""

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
        if outcome.has_competing:
            refuse_competing(final_model(model), type(final_model(model)).__name__)
        return cls(_with_known_levels(model, X), y, treatment, tuple(levels), arms, tau_of(model))

    @cached_property
    def in_arm(self) -> np.ndarray:
        return self.arms[:, None] == np.arange(2)

    @cached_property
    def outcome(self) -> Outcome:
        return read_outcome(self.y).with_merged_ties()

    @cached_property
    def coded(self) -> Coded:
        encoding = Encoding.fit(self.X)
        return Coded(encoding, encoding.codes(self.X))

    def table(self, model: Any, rows: np.ndarray, arm: int | None = None) -> Any:
        """Some rows as X for this model: as they were treated, or all in one of the two arms."""
        if not _takes_codes(model):
            X = self.X.iloc[rows] if isinstance(self.X, pd.DataFrame) else self.X[rows]
            return X if arm is None else with_treatment(X, self.treatment, self.levels[arm])
        encoding, codes = self.coded
        chosen, column = codes[rows], encoding.names.index(self.treatment)
        if arm is not None:
            chosen[:, column] = codes[self.in_arm[:, arm].argmax(), column]
        return Coded(encoding, chosen)

    def predictions(self, model: Any, rows: np.ndarray) -> np.ndarray:
        """The RMST of these rows under each arm, of shape (2, rows, horizons)."""
        predicted = [model.predict(self.table(model, rows, arm)) for arm in range(2)]
        return np.asarray(predicted, dtype=float).reshape(2, len(rows), np.size(self.tau))


def fitted_trial(model: Any, X: Any, y: Any, treatment: Any, levels: Any) -> Trial:
    """For a model with one horizon. An unfitted one is tried on all rows, as a user would have."""
    X = as_table(X)
    try:
        model.predict(X.iloc[:1] if isinstance(X, pd.DataFrame) else X[:1])
    except (NotFittedError, AttributeError):
        model = seeded_clone(model, 0)
        model.fit(X, y)
    single_horizon(tau_of(model))
    check_levels(model, X, treatment, levels)
    return Trial.of(model, X, y, treatment, levels)


def _takes_codes(model: Any) -> bool:
    """A subclass with a ``fit`` or ``predict`` of its own may look at the table."""
    kind = type(model)
    return kind.fit is RMSTModel.fit and kind.predict is RMSTModel.predict


def _with_known_levels(model: Any, X: Any) -> Any:
    """X as the model saw it, with categoricals: a part that lacks a level then still knows it."""
    table, encoding = as_table(X), getattr(_first_step(model), "encoding_", None)
    if not isinstance(encoding, Encoding):
        return table
    frame = encoding.frame(encoding.codes(table))
    if not (encoding.named and isinstance(table, pd.DataFrame)):
        frame.columns = pd.DataFrame(table).columns
    return frame.set_axis(pd.DataFrame(table).index)


def _first_step(model: Any) -> Any:
    if hasattr(model, "best_estimator_"):
        return _first_step(model.best_estimator_)
    return _first_step(model[0]) if hasattr(model, "steps") else model
