"""The observed data of a batch of two-arm trials, and their division into strata."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pvrf_sim.survival.batched import ArmCurves, RiskSets, risk_sets
from pvrf_sim.survival.outcome import Outcome
from pvrf_sim.survival.strata import order_by_stratum

NOBODY = -1
"""The arm code of padding: an array position that holds no subject, and whose time is 0."""

_SMALLEST_WIDTH = 8


@dataclass(frozen=True)
class TrialData:
    """The observed data of some trials, by (trial, subject). Arm A is 0, and arm B is 1."""

    time: np.ndarray
    event: np.ndarray
    competing: np.ndarray | None
    arm: np.ndarray
    covariate: Callable[[str], np.ndarray]
    """Returns the named covariate's values, or a category's codes, with NaN for missing values."""
    sampling: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The outcome's ``entry``, ``weights`` and ``clusters``, where it has them."""

    @classmethod
    def of_one(
        cls, outcome: Outcome, arm: np.ndarray, covariates: Mapping[str, np.ndarray]
    ) -> Self:
        parts = {name: getattr(outcome, name) for name in ("entry", "weights", "clusters")}
        return cls(
            outcome.time[None],
            outcome.event[None],
            outcome.competing[None] if outcome.has_competing else None,
            np.asarray(arm, dtype=np.int8)[None],
            lambda name: np.asarray(covariates[name], dtype=float)[None],
            {name: part[None] for name, part in parts.items() if part is not None},
        )

    def __len__(self) -> int:
        return len(self.time)

    def outcome(self, trial: int, rows: np.ndarray) -> Outcome:
        competing = None if self.competing is None else self.competing[trial, rows]
        parts = {name: part[trial, rows] for name, part in self.sampling.items()}
        return Outcome.of(self.time[trial, rows], self.event[trial, rows], competing, **parts)

    @cached_property
    def risk_sets(self) -> RiskSets:
        entry, weights = self.sampling.get("entry"), self.sampling.get("weights")
        return risk_sets(
            self.time, self.event, self.arm, self.competing, entry=entry, weights=weights
        )

    @cached_property
    def curves(self) -> list[ArmCurves]:
        return [ArmCurves(self.risk_sets.times, counts) for counts in self.risk_sets.arms]

    def strata(self, names: Sequence[str]) -> list["Strata"]:
        """Splits each trial into strata by these covariates, with "missing" as its own level."""
        if not names:
            return [Strata(self, np.arange(len(self)), None)]
        keys = [np.nan_to_num(self.covariate(name), nan=np.inf) for name in names]
        order, is_first = order_by_stratum([*keys, self.arm == NOBODY])
        starts = np.flatnonzero(is_first)
        sizes = np.diff(starts, append=len(order))
        # Each stratum is padded to a power of two that depends only on its own size, so that its
        # rounding errors do not depend on the other trials in the batch.
        widths = np.maximum(2 ** np.ceil(np.log2(sizes)).astype(int), _SMALLEST_WIDTH)
        widths[self.arm.take(order[starts]) == NOBODY] = 0
        return [
            self._packed(order, starts[widths == width], sizes[widths == width], width)
            for width in np.unique(widths[widths > 0])
        ]

    def from_strata(self, parts: Sequence["Strata"], values: Sequence[np.ndarray]) -> np.ndarray:
        """Rearranges per-subject values from strata into this data's (trial, subject) layout."""
        whole = np.zeros(self.time.size)
        for some, each in zip(parts, values, strict=True):
            # Padding repeats a subject's index with the value 0, so assigning would overwrite that
            # subject's value. The values are added instead.
            places = np.arange(whole.size) if some.places is None else some.places.ravel()
            np.add.at(whole, places, each.ravel())
        return whole.reshape(self.time.shape)

    def _packed(
        self, order: np.ndarray, starts: np.ndarray, sizes: np.ndarray, width: int
    ) -> "Strata":
        is_held = np.arange(width) < sizes[:, None]
        places = order[starts[:, None] + np.arange(width) * is_held]

        def packed(values: np.ndarray) -> np.ndarray:
            return values.take(places) * is_held

        data = TrialData(
            packed(self.time),
            packed(self.event),
            None if self.competing is None else packed(self.competing),
            np.where(is_held, self.arm.take(places), NOBODY),
            lambda name: packed(self.covariate(name)),
            {name: packed(part) for name, part in self.sampling.items()},
        )
        return Strata(data, places[:, 0] // self.time.shape[1], places)


class Strata(NamedTuple):
    """Strata of similar size from a batch of trials, each in its own row as if it were a trial."""

    data: TrialData
    trial: np.ndarray
    """For each stratum, the index of the trial that it is from."""
    places: np.ndarray | None
    """Each subject's index in the flattened (trial, subject) arrays; None if unstratified."""


def summed_by_trial(
    strata: Sequence[Strata], values: Sequence[np.ndarray], shape: tuple[int, ...]
) -> np.ndarray:
    """Sums the strata's values within each trial, into an array of this shape.

    ``values`` has one array for each element of ``strata``.
    """
    total = np.zeros(shape)
    for some, each in zip(strata, values, strict=True):
        np.add.at(total, some.trial, each)
    return total
