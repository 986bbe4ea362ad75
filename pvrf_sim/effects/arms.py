"""The data behind an interval, in the form that refitting on parts of it needs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pvrf_sim.effects.contrasts import treatment_column
from pvrf_sim.encoding import as_table
from pvrf_sim.errors import InputError
from pvrf_sim.survival.outcome import read_outcome


def final_model(model: Any) -> Any:
    """The RMST model inside a pipeline or a fitted search."""
    if hasattr(model, "best_estimator_"):
        return final_model(model.best_estimator_)
    return final_model(model[-1]) if hasattr(model, "steps") else model


def tau_of(model: Any) -> Any:
    if not hasattr(final_model(model), "tau"):
        raise InputError(f"{type(model).__name__} has no tau, so it is not a model of the RMST.")
    return final_model(model).tau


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
        n_rows, given = len(read_outcome(y)[0]), treatment_column(X, treatment)
        if len(given) != n_rows:
            raise InputError(f"X has {len(given)} rows, but y has {n_rows}.")
        arms = np.select([(given == level).to_numpy(bool) for level in levels], [0, 1], 2)
        for arm, level in enumerate(levels):
            if arm not in arms:
                raise InputError(f"No row of X has the level {level!r} of {treatment!r}.")
        return cls(_with_known_levels(model, X), y, treatment, tuple(levels), arms, tau_of(model))

    @property
    def in_arm(self) -> np.ndarray:
        return self.arms[:, None] == np.arange(2)

    def rows(self, positions: np.ndarray) -> Any:
        return self.X.iloc[positions] if isinstance(self.X, pd.DataFrame) else self.X[positions]


def _with_known_levels(model: Any, X: Any) -> Any:
    """X as the model saw it, with categoricals: a part that lacks a level then still knows it."""
    encoding = getattr(model, "encoding_", None)
    if encoding is None:
        return as_table(X)
    frame = encoding.frame(encoding.codes(X))
    if not (encoding.named and isinstance(X, pd.DataFrame)):
        frame.columns = pd.DataFrame(as_table(X)).columns
    return frame
