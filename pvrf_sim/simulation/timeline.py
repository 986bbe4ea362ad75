"""A trial in calendar time: when subjects enter, and when their follow-up is cut."""

from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from pvrf_sim.config.fields import Positive, Rates, Section, Whole


class Accrual(Section):
    """Independent entry times: uniform, or at relative rates from each time on."""

    duration: Positive
    rates: Rates | None = None

    @model_validator(mode="after")
    def _check_rates(self) -> Self:
        if self.rates and max(self.rates) >= self.duration:
            raise ValueError(
                f"rates: the rate from time {max(self.rates):g} on would never apply, since "
                f"accrual ends at {self.duration:g}."
            )
        return self

    def entry_times(self, uniforms: np.ndarray) -> np.ndarray:
        if self.rates is None:
            return self.duration * uniforms
        times, shares = self._entered()
        return np.interp(uniforms, shares, times)

    def share_entered(self, time: Any) -> np.ndarray:
        return np.interp(time, *self._entered())

    def _entered(self) -> tuple[np.ndarray, np.ndarray]:
        """The times at which the rate changes, and the share that has entered by each."""
        rates = self.rates or {0.0: 1.0}
        times = np.array([*rates, self.duration])
        counts = np.append(0, np.cumsum(np.diff(times) * list(rates.values())))
        return times, counts / counts[-1]


class Cutoff(Section):
    """The analysis: at a calendar time, or at an event."""

    time: Positive | None = None
    events: Whole | None = Field(default=None, ge=1)

    @model_validator(mode="after")
    def _check_one_form(self) -> Self:
        if (self.time is None) == (self.events is None):
            raise ValueError("Give the cut-off as either a 'time' or a number of 'events'.")
        return self

    def dates(self, ends: np.ndarray, event: np.ndarray) -> np.ndarray:
        """Each trial's cut-off, from the dates at which follow-up would end; infinity for never."""
        if self.events is None:
            return np.full(len(ends), self.time)
        last = self.events - 1
        return np.partition(np.where(event, ends, np.inf), last, axis=1)[:, last]


class FollowUp(NamedTuple):
    """By (trial, subject). Someone who is not in the trial has time 0 and no event."""

    time: np.ndarray
    event: np.ndarray
    competing: np.ndarray | None
    entered: np.ndarray

    def cut(self, entry: np.ndarray | float, cutoff: Cutoff) -> tuple["FollowUp", np.ndarray]:
        """What is known at the cut-off, and whether each trial reached it."""
        ends = entry + self.time
        dates = cutoff.dates(ends, self.event)[:, None]
        # Dates are compared, not durations, so that no rounding loses the last event.
        known = ends <= dates
        entered = self.entered & (entry <= dates)
        time = np.where(known, self.time, np.maximum(dates - entry, 0))
        competing = None if self.competing is None else self.competing & known
        cut = FollowUp(time * entered, self.event & known, competing, entered)
        return cut, np.isfinite(dates[:, 0])
