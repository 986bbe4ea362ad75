"""Drawn data: a batch of samples as arrays, and one sample as an estimator takes it."""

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
    """The covariates before blanking, and the treatment."""
    blanks: Mapping[str, np.ndarray]
    time: np.ndarray
    event: np.ndarray
    competing: np.ndarray | None
    sampling: Mapping[str, np.ndarray]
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
        return survival_outcome(self.time, self.event, self.competing, **self.sampling)

    @property
    def population_weights(self) -> np.ndarray:
        """With these, the subjects stand for the population that they were selected from."""
        if not self.sampling:
            return np.ones(len(self.time))
        time = np.minimum(self.time, np.finfo(float).max)  # before a cut, it may be infinite
        return population_weights(Outcome.of(time, self.event, self.competing, **self.sampling))


@dataclass(frozen=True)
class Batch:
    """Samples by (sample, subject). Someone who has not ``entered`` has time 0 and no event."""

    time: np.ndarray
    event: np.ndarray
    competing: np.ndarray | None
    entered: np.ndarray
    entry_date: np.ndarray
    """The day in the trial's calendar from which ``time`` counts."""
    treatment: np.ndarray
    covariates: "Columns | Sequence[pd.DataFrame]"
    """Before blanking: columns that hold one sample after another, or a user's own frames."""
    warnings: tuple[str, ...]
    blanks: Mapping[str, np.ndarray] = field(default_factory=dict)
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
        """Each sample's censored share. A competing event is no censoring."""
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
            blanks={name: each[chosen] for name, each in self.blanks.items()},
            sampling={name: each[chosen] for name, each in self.sampling.items()},
        )

    def codes(self, name: str) -> np.ndarray:
        """A covariate as a method sees it: numbers, or a category's codes, with NaN for blanks."""
        if isinstance(self.covariates, dict):
            column = self.covariates[name]
            codes = np.asarray(getattr(column, "codes", column), float).reshape(self.time.shape)
        else:
            codes = np.zeros(self.time.shape)
            for row, frame in zip(codes, self.covariates, strict=True):
                row[: len(frame)] = _as_codes(frame[name])
        return np.where(self.blanks[name], np.nan, codes) if name in self.blanks else codes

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


def _blanked(column: "pd.Series", rows: np.ndarray) -> Any:
    # Floats even if no row is blank, so that a column has one type in every sample.
    return (column.astype(float) if column.dtype.kind in "biu" else column).mask(rows)
