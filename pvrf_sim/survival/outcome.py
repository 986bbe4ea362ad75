"""Right-censored outcomes: their validation, and their form as a structured array."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pvrf_sim.basics.errors import InputError, listing

# Times this close, relative to their size, differ by rounding only: 0.1 + 0.2 and 0.3.
TIE_TOLERANCE = 1e-11


class Outcome(NamedTuple):
    """Checked times, and how each ended: by the event, by a competing event, or by neither."""

    time: np.ndarray
    event: np.ndarray
    competing: np.ndarray

    @classmethod
    def of(cls, time: ArrayLike, event: ArrayLike, competing: ArrayLike | None = None) -> "Outcome":
        """Times as floats and events as booleans, or an error that names the rows at fault."""
        times = np.ascontiguousarray(_numbers(time, "time"), dtype=float)
        events = _indicators(event, "event", len(times))
        if len(times) == 0:
            raise InputError("The outcome has no rows.")
        refuse_rows(~np.isfinite(times), "time is missing or infinite")
        refuse_rows(times < 0, "time is negative")
        if competing is None:
            return cls(times, events, np.zeros(len(times), dtype=bool))
        others = _indicators(competing, "competing", len(times))
        refuse_rows(events & others, "event and competing are both true")
        return cls(times, events, others)

    @property
    def ended(self) -> np.ndarray:
        """Where the time is not censored."""
        return self.event | self.competing

    @property
    def has_competing(self) -> bool:
        return bool(self.competing.any())

    @property
    def causes(self) -> list[np.ndarray]:
        """The marks of the event, and then those of competing events if there are any."""
        return [self.event, self.competing] if self.has_competing else [self.event]

    def restricted(self, tau: float) -> np.ndarray:
        """tau minus the time lost to the event; a competing event loses none."""
        return np.where(self.competing, tau, np.minimum(self.time, tau))

    def rows(self, chosen: Any) -> "Outcome":
        return Outcome(self.time[chosen], self.event[chosen], self.competing[chosen])

    def with_merged_ties(self) -> "Outcome":
        return self._replace(time=merge_ties(self.time))


def survival_outcome(
    time: ArrayLike, event: ArrayLike, competing: ArrayLike | None = None
) -> np.ndarray:
    """The outcome ``y`` of every model, in the layout of scikit-survival's ``Surv``.

    Parameters
    ----------
    time : array of shape (n,)
        Follow-up times of 0 or more.
    event : array of shape (n,)
        1 or True where the event of interest was seen, else 0 or False.
    competing : array of shape (n,), optional
        1 or True where another kind of event ended follow-up. Every estimate from such an outcome
        is tau minus the restricted mean time lost to the event of interest.

    Returns
    -------
    structured array of shape (n,)
        The fields ``event`` and ``time``, and ``competing`` if any subject has such an event.
    """
    outcome = Outcome.of(time, event, competing)
    fields = [("event", bool), ("time", float)] + [("competing", bool)] * outcome.has_competing
    y = np.empty(len(outcome.time), dtype=fields)
    for name, _ in fields:
        y[name] = getattr(outcome, name)
    return y


def read_outcome(y: Any) -> Outcome:
    """From a structured array whose first two fields, by any name, are (event, time)."""
    fields: tuple[str, ...] = getattr(getattr(y, "dtype", None), "names", None) or ()
    if len(fields) < 2 or fields[2:] not in ((), ("competing",)) or y.dtype[0].kind != "b":
        raise InputError(
            "y must be a survival outcome. Make it with survival_outcome(time, event)."
        )
    return Outcome.of(y[fields[1]], y[fields[0]], y["competing"] if fields[2:] else None)


def refuse_rows(faulty: np.ndarray, fault: str) -> None:
    if faulty.any():
        rows = np.flatnonzero(faulty)
        raise InputError(f"{fault} in row {listing(rows)} (counting from 0).")


def starts_new_time(ascending: np.ndarray) -> np.ndarray:
    """Marks the first of each run of tied times."""
    first = np.ones(len(ascending), dtype=bool)
    np.less(ascending[:-1], ascending[1:] * (1 - TIE_TOLERANCE), out=first[1:])
    return first


def merge_ties(time: np.ndarray) -> np.ndarray:
    """The times, with those that differ by rounding only made equal."""
    order = np.argsort(time)
    ascending = time[order]
    first = starts_new_time(ascending)
    merged = np.empty_like(time)
    merged[order] = ascending[first][np.cumsum(first) - 1]
    return merged


def followed_until(time: np.ndarray, tau: float) -> np.ndarray:
    return time >= tau * (1 - TIE_TOLERANCE)


def _indicators(values: Any, name: str, n_times: int) -> np.ndarray:
    marks = _numbers(values, name)
    if len(marks) != n_times:
        raise InputError(f"There are {n_times} times but {len(marks)} {name} indicators.")
    if marks.dtype != bool:
        refuse_rows(np.isnan(marks), f"{name} is missing")
        if ((marks != 0) & (marks != 1)).any():
            meaning = "1 (event) or 0 (censored)" if name == "event" else "1 or 0"
            raise InputError(
                f"{name} must be {meaning}, but has the values "
                f"{listing(f'{value:g}' for value in np.unique(marks))}. "
                "Pass a comparison, such as status == 2."
            )
    return np.ascontiguousarray(marks, dtype=bool)


def _numbers(values: Any, name: str) -> np.ndarray:
    array = np.asarray(values)
    if array.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, but has shape {array.shape}.")
    if array.dtype.kind in "mMc":
        raise InputError(f"{name} must be plain numbers, not {array.dtype}. Convert it to a unit.")
    if array.dtype == bool:
        if name == "time":
            raise InputError("time is boolean. The order of the arguments is time, event.")
        return array
    try:
        if array.dtype == object:
            array = np.where(pd.isna(array), np.nan, array)
        return array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numeric: {error}.") from None
