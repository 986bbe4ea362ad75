"""The keys of a trial's calendar: when subjects enter, and when their data are analysed."""

from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from pvrf_sim.config.fields import Number, Positive, Rates, Section, Whole, either

MAX_LOOKS = 20


class Intake(NamedTuple):
    """The dates at which the rate of entry changes, and the share that has entered by each."""

    dates: np.ndarray
    shares: np.ndarray

    def entry_dates(self, uniforms: np.ndarray) -> np.ndarray:
        if len(self.dates) == 2:
            return self.dates[1] * uniforms
        return np.interp(uniforms, self.shares, self.dates)

    def share_entered(self, date: Any) -> np.ndarray:
        return np.interp(date, self.dates, self.shares)


class Accrual(Section):
    """Independent dates of entry: over a fixed duration, or at so many subjects a unit of time."""

    duration: Positive | None = None
    """The length of the intake."""
    rates: Rates | None = None
    """Relative rates within ``duration``, from each time on: ``{0: 1, 2: 2}``."""
    per_time: Annotated[float | dict[float, float] | None, either(Positive, Rates)] = None
    """In place of those two: subjects a unit of time, as one number or from each time on. The
    intake lasts until ``n_train`` are expected."""

    @model_validator(mode="after")
    def _check_one_form(self) -> Self:
        if self.per_time is not None and (self.duration or self.rates):
            raise ValueError("per_time: it takes the place of 'duration' and 'rates'.")
        if self.per_time is None and self.duration is None:
            raise ValueError("Give the accrual's 'duration', or its subjects 'per_time'.")
        if isinstance(self.per_time, dict) and not self.per_time[max(self.per_time)]:
            raise ValueError(
                "per_time: the last rate lasts until all have entered, so it is not 0."
            )
        if self.rates and self.duration and max(self.rates) >= self.duration:
            raise ValueError(
                f"rates: the rate from time {max(self.rates):g} on would never apply, since "
                f"accrual ends at {self.duration:g}."
            )
        return self

    def intake(self, n: int) -> Intake:
        """For a trial of n subjects."""
        given = self.per_time or self.rates or 1.0
        schedule = given if isinstance(given, dict) else {0.0: given}
        starts, rates = np.array(list(schedule)), np.array(list(schedule.values()))
        end = self.duration
        if end is None:
            before = np.append(0, np.cumsum(np.diff(starts) * rates[:-1]))
            last = np.count_nonzero(before < n) - 1
            end = starts[last] + (n - before[last]) / rates[last]
            starts, rates = starts[: last + 1], rates[: last + 1]
        dates = np.append(starts, end)
        counts = np.append(0, np.cumsum(np.diff(dates) * rates))
        return Intake(dates, counts / counts[-1])


class Cutoff(Section):
    """An analysis: at a calendar time, at a number of events, or at whichever comes first."""

    time: Positive | None = None
    """The date, counted from the start of the intake."""
    events: Whole | None = Field(default=None, ge=1)
    """The event that triggers it counts, and competing events do not. If the number never comes,
    the trial runs to its end and its rows warn."""

    @model_validator(mode="after")
    def _check_given(self) -> Self:
        if self.time is None and self.events is None:
            raise ValueError("Give a 'time', a number of 'events', or both.")
        return self

    def dates(self, event_dates: np.ndarray) -> np.ndarray:
        """Each trial's date, from its events' dates, which are in order at ``events``.

        Infinity stands for never.
        """
        by_time = np.full(len(event_dates), self.time or np.inf)
        if self.events is None:
            return by_time
        return np.minimum(by_time, event_dates[:, self.events - 1])

    def with_events_scaled(self, factor: float) -> Self:
        if self.events is None:
            return self
        return self.model_copy(update={"events": max(1, round(self.events * factor))})


class Look(Cutoff):
    """An interim analysis, at which each method may stop its own trial."""

    efficacy: StrictBool = True
    """Whether it may reject. If not, its alpha passes to the next analysis."""
    futility: Number | None = None
    """Stops the trial where z, signed to favour the alternative, is below this. It is not binding,
    so the boundaries ignore it."""
