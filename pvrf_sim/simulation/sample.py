"""Drawn data: a batch of samples as arrays, and one sample as an estimator takes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pvrf_sim.simulation.covariates.base import TREATMENT, Columns

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Sample:
    """The subjects of one trial. The treatment is 0 for arm A, and 1 for arm B."""

    columns: Columns
    """The covariates before blanking, and the treatment."""
    blanks: Mapping[str, np.ndarray]
    time: np.ndarray
    event: np.ndarray
    competing: np.ndarray | None
    censored: float
    warning: str

    @cached_property
    def complete(self) -> "pd.DataFrame":
        """The covariates and the treatment, without blanks: what the truth is computed from."""
        import pandas as pd

        return pd.DataFrame(self.columns)

    @cached_property
    def X(self) -> "pd.DataFrame":
        """What a method sees of the covariates and the treatment."""
        blanked = {name: _blanked(self.complete[name], rows) for name, rows in self.blanks.items()}
        return self.complete.assign(**blanked) if blanked else self.complete

    @property
    def y(self) -> np.ndarray:
        from pvrf_sim.survival.outcome import survival_outcome

        return survival_outcome(self.time, self.event, self.competing)


@dataclass(frozen=True)
class Batch:
    """Samples by (sample, subject). Someone who has not ``entered`` has time 0 and no event."""

    time: np.ndarray
    event: np.ndarray
    competing: np.ndarray | None
    entered: np.ndarray
    treatment: np.ndarray
    covariates: "Columns | Sequence[pd.DataFrame]"
    """Before blanking: columns that hold one sample after another, or a user's own frames."""
    blanks: Mapping[str, np.ndarray]
    warnings: tuple[str, ...]

    @cached_property
    def censored(self) -> np.ndarray:
        """Each sample's censored share. A competing event is no censoring."""
        ended = self.event if self.competing is None else self.event | self.competing
        n_entered = np.count_nonzero(self.entered, axis=1)
        return (n_entered - np.count_nonzero(ended, axis=1)) / np.maximum(n_entered, 1)

    @property
    def complete(self) -> Columns:
        """All who entered, one sample after another: their treatment and unblanked covariates."""
        if isinstance(self.covariates, dict):
            rows = np.flatnonzero(self.entered)
            columns = self.covariates | {TREATMENT: self.treatment.ravel()}
            return {name: column[rows] for name, column in columns.items()}
        import pandas as pd

        frames = [self.sample(index).complete for index in range(len(self.time))]
        return {name: column.values for name, column in pd.concat(frames).items()}

    def sample(self, index: int) -> Sample:
        rows = np.flatnonzero(self.entered[index])
        if isinstance(self.covariates, dict):
            places = index * self.entered.shape[1] + rows
            columns = {name: column[places] for name, column in self.covariates.items()}
        else:
            columns = {name: each.values[rows] for name, each in self.covariates[index].items()}
        return Sample(
            columns | {TREATMENT: self.treatment[index, rows]},
            {name: blank[index, rows] for name, blank in self.blanks.items()},
            self.time[index, rows],
            self.event[index, rows],
            None if self.competing is None else self.competing[index, rows],
            float(self.censored[index]),
            self.warnings[index],
        )


def _blanked(column: "pd.Series", rows: np.ndarray) -> Any:
    # Floats even if no row is blank, so that a column has one type in every sample.
    return (column.astype(float) if column.dtype.kind in "biu" else column).mask(rows)
