"""Simulated data: a batch of samples as arrays, and a single sample as estimators take it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pvrf_sim.simulation.covariates.base import TREATMENT, Columns
from pvrf_sim.survival.entry import population_weights
from pvrf_sim.survival.outcome import Outcome, survival_outcome

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Sample:
    """The subjects of one trial. The treatment is 0 for arm A, and 1 for arm B."""

    columns: Columns
    """The covariates and the treatment, before any values are made missing."""
    missing: Mapping[str, np.ndarray]
    time: np.ndarray
    event: np.ndarray
    competing: np.ndarray | None
    sampling: Mapping[str, np.ndarray]
    warning: str

    @cached_property
    def complete(self) -> "pd.DataFrame":
        """The covariates and the treatment before masking, from which true values are computed."""
        import pandas as pd

        return pd.DataFrame(self.columns)

    @cached_property
    def X(self) -> "pd.DataFrame":
        """The covariates and the treatment as a method sees them, with their missing values."""
        masked = {name: _masked(self.complete[name], rows) for name, rows in self.missing.items()}
        return self.complete.assign(**masked) if masked else self.complete

    @property
    def y(self) -> np.ndarray:
        return survival_outcome(self.time, self.event, self.competing, **self.sampling)

    @property
    def population_weights(self) -> np.ndarray:
        """Weights that undo the selection by sampling and delayed entry, so that the subjects
        represent the population."""
        if not self.sampling:
            return np.ones(len(self.time))
        # Before a cut-off is applied, a cured subject's time is infinite.
        time = np.minimum(self.time, np.finfo(float).max)
        return population_weights(Outcome.of(time, self.event, self.competing, **self.sampling))


@dataclass(frozen=True)
class Batch:
    """Several samples, as arrays indexed by (sample, subject).

    A subject who has not ``entered`` the trial has time 0 and no event.
    """

    time: np.ndarray
    event: np.ndarray
    competing: np.ndarray | None
    entered: np.ndarray
    entry_date: np.ndarray
    """Each subject's date of entry on the trial's calendar, from which ``time`` counts."""
    treatment: np.ndarray
    covariates: "Columns | Sequence[pd.DataFrame]"
    """The complete covariates: columns that hold one sample after another, or else one data frame
    for each sample, from a user's generator."""
    warnings: tuple[str, ...]
    missing: Mapping[str, np.ndarray] = field(default_factory=dict)
    sampling: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The ``entry``, ``weights`` and ``clusters`` of ``survival_outcome``, where there are any."""

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def exit_date(self) -> np.ndarray:
        return self.entry_date + self.time

    @cached_property
    def n_entered(self) -> np.ndarray:
        return _count(self.entered)

    @cached_property
    def n_events(self) -> np.ndarray:
        return _count(self.event)

    @property
    def censored(self) -> np.ndarray:
        """Each sample's censoring proportion. A competing event does not count as censoring."""
        n_ended = self.n_events + (0 if self.competing is None else _count(self.competing))
        return (self.n_entered - n_ended) / np.maximum(self.n_entered, 1)

    def take(self, chosen: np.ndarray) -> Self:
        """The samples at these ascending positions."""
        if len(chosen) == len(self):
            return self
        covariates: Any
        if isinstance(self.covariates, dict):
            places = np.arange(self.time.size).reshape(self.time.shape)[chosen].ravel()
            covariates = {name: column[places] for name, column in self.covariates.items()}
        else:
            covariates = [self.covariates[at] for at in chosen]
        return replace(
            self,
            time=self.time[chosen],
            event=self.event[chosen],
            competing=None if self.competing is None else self.competing[chosen],
            entered=self.entered[chosen],
            entry_date=self.entry_date[chosen],
            treatment=self.treatment[chosen],
            covariates=covariates,
            warnings=tuple(self.warnings[at] for at in chosen),
            missing={name: each[chosen] for name, each in self.missing.items()},
            sampling={name: each[chosen] for name, each in self.sampling.items()},
        )

    def codes(self, name: str) -> np.ndarray:
        """A covariate as numbers or level codes, of the shape (sample, subject); NaN if missing."""
        if isinstance(self.covariates, dict):
            column = self.covariates[name]
            codes = np.asarray(getattr(column, "codes", column), float).reshape(self.time.shape)
        else:
            codes = np.zeros(self.time.shape)
            for row, frame in zip(codes, self.covariates, strict=True):
                row[: len(frame)] = _as_codes(frame[name])
        return np.where(self.missing[name], np.nan, codes) if name in self.missing else codes

    def sample(self, index: int) -> Sample:
        rows = np.flatnonzero(self.entered[index])
        if isinstance(self.covariates, dict):
            places = index * self.entered.shape[1] + rows
            columns = {name: column[places] for name, column in self.covariates.items()}
        else:
            columns = {name: each.values[rows] for name, each in self.covariates[index].items()}
        return Sample(
            columns | {TREATMENT: self.treatment[index, rows]},
            {name: marks[index, rows] for name, marks in self.missing.items()},
            self.time[index, rows],
            self.event[index, rows],
            None if self.competing is None else self.competing[index, rows],
            {name: each[index, rows] for name, each in self.sampling.items()},
            self.warnings[index],
        )


def _count(marks: np.ndarray) -> np.ndarray:
    return marks.view(np.uint8).sum(axis=1, dtype=np.int32)


def _as_codes(column: "pd.Series") -> np.ndarray:
    if column.dtype.kind in "biuf":
        return column.to_numpy(float, na_value=np.nan)
    codes = column.factorize()[0]
    return np.where(codes < 0, np.nan, codes)


def _masked(column: "pd.Series", rows: np.ndarray) -> Any:
    # Whole numbers become floats even if none is missing, so that a column has one type in every
    # sample.
    return (column.astype(float) if column.dtype.kind in "biu" else column).mask(rows)
