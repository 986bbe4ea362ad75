"""The keys of a trial's calendar: when subjects enter, and when their data are analysed."""

from functools import lru_cache
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from pvrf_sim.config.fields import NonNegative, Number, Positive, Rates, Section, Whole, either

MAX_LOOKS = 20


class Intake(NamedTuple):
    """The distribution function of the entry dates, which is linear between ``dates``.

    ``shares`` has the share of subjects who have entered by each of those dates.
    """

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

    duration: NonNegative | None = None
    """The length of the accrual period. With 0, all enter on day 0."""
    rates: Rates | None = None
    """Relative rates within ``duration``, from each time on: ``{0: 1, 2: 2}``."""
    per_time: Annotated[float | dict[float, float] | None, either(Positive, Rates)] = None
    """The accrual rate, in place of ``duration`` and ``rates``: subjects per unit of time, as one
    number or from each time on. Accrual lasts until ``n_train`` subjects are expected."""

    @model_validator(mode="after")
    def _check_one_form(self) -> Self:
        if self.per_time is not None and (self.duration is not None or self.rates):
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

    def intake(self, n: int) -> Intake | None:
        """The entry dates' distribution in a trial of n subjects; None if all enter on day 0."""
        if self.duration == 0:
            return None
        given = self.per_time or self.rates or 1.0
        schedule = given if isinstance(given, dict) else {0.0: given}
        return _intake(tuple(schedule.items()), self.duration, n)


@lru_cache(maxsize=256)
def _intake(schedule: tuple[tuple[float, float], ...], end: float | None, n: int) -> Intake:
    """The entry dates' distribution under the piecewise constant accrual rates in ``schedule``.

    Accrual lasts until ``end`` or, if that is None, until n subjects are expected.
    """
    starts, rates = np.array(schedule).T
    if end is None:
        before = np.append(0, np.cumsum(np.diff(starts) * rates[:-1]))
        last = np.count_nonzero(before < n) - 1
        end = starts[last] + (n - before[last]) / rates[last]
        starts, rates = starts[: last + 1], rates[: last + 1]
    dates = np.append(starts, end)
    counts = np.append(0, np.cumsum(np.diff(dates) * rates))
    return Intake(dates, counts / counts[-1])


class Cutoff(Section):
    """When the data are analysed.

    An analysis waits for all that it names of ``events``, ``min_follow_up`` and ``not_before``,
    but never beyond ``time``.
    """

    time: Positive | None = None
    """The date, counted from the start of the intake. Beside other keys, it is the latest date."""
    events: Whole | None = Field(default=None, ge=1)
    """The number of events to wait for, not counting competing events. If it is never reached, the
    trial runs to its end and its rows warn."""
    min_follow_up: NonNegative | None = None
    """The time to wait after the last patient has entered."""
    not_before: NonNegative | None = None
    """The earliest date."""

    @model_validator(mode="after")
    def _check_given(self) -> Self:
        if self.time is None and self.events is None and not self.has_earliest_date:
            raise ValueError(
                "Give a 'time', a number of 'events', or both, or a 'min_follow_up' or "
                "'not_before'."
            )
        for key in ("min_follow_up", "not_before"):
            if self.time and (wait := getattr(self, key) or 0) > self.time:
                raise ValueError(
                    f"{key}: {wait:g} can never be met, since 'time' ({self.time:g}) is the latest "
                    "date."
                )
        return self

    @property
    def has_earliest_date(self) -> bool:
        return self.min_follow_up is not None or self.not_before is not None

    @property
    def is_by_events_alone(self) -> bool:
        return self.time is None and not self.has_earliest_date

    def earliest_date(self, last_entry: Any) -> Any:
        """The first date that ``min_follow_up`` and ``not_before`` allow; 0 without them."""
        if self.min_follow_up is None:
            return np.full(np.shape(last_entry), self.not_before or 0.0)
        return np.maximum(last_entry + self.min_follow_up, self.not_before or 0.0)

    def date(self, events_reached: Any, last_entry: Any) -> Any:
        """The date of the analysis, or infinity if it never takes place.

        ``events_reached`` is the date on which its target number of events is reached, or 0 if it
        has no target. The arguments may be arrays over trials.
        """
        if self.events is None and not self.has_earliest_date:
            return np.full(np.shape(last_entry), self.time)
        due = np.maximum(events_reached, self.earliest_date(last_entry))
        return np.minimum(due, self.time or np.inf)

    def with_events_scaled(self, factor: float) -> Self:
        if self.events is None:
            return self
        return self.model_copy(update={"events": max(1, round(self.events * factor))})


class Look(Cutoff):
    """An interim analysis, at which each method may stop its own trial."""

    efficacy: StrictBool = True
    """Whether the trial may stop there for efficacy. If not, its alpha passes to the next look."""
    futility: Number | None = None
    """Stops the trial where z, signed to favour the alternative, is below this. It is not binding,
    so the boundaries ignore it."""
