"""Right-censored outcomes: their validation, and their form as a structured array."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pvrf_sim.errors import InputError, listing

# Times this close, relative to their size, differ by rounding only: 0.1 + 0.2 and 0.3.
TIE_TOLERANCE = 1e-11


def survival_outcome(time: ArrayLike, event: ArrayLike) -> np.ndarray:
    """The outcome ``y`` of every model: a structured array with fields ``event`` and ``time``.

    ``event`` is 1 or True where the event was seen, and 0 or False where the time is censored.
    """
    time, event = checked_outcome(time, event)
    outcome = np.empty(len(time), dtype=[("event", bool), ("time", float)])
    outcome["event"], outcome["time"] = event, time
    return outcome


def split_outcome(y: Any) -> tuple[np.ndarray, np.ndarray]:
    """Time and event of a structured array whose fields, by any name, are (event, time)."""
    fields = getattr(getattr(y, "dtype", None), "names", None)
    if not fields or len(fields) != 2 or y.dtype[0].kind != "b":
        raise InputError(
            "y must be a survival outcome. Make it with survival_outcome(time, event)."
        )
    return checked_outcome(y[fields[1]], y[fields[0]])


def checked_outcome(time: ArrayLike, event: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Times as floats and events as booleans, or an error that names the rows at fault."""
    times, events = _numbers(time, "time"), _numbers(event, "event")
    if len(times) != len(events):
        raise InputError(f"There are {len(times)} times but {len(events)} event indicators.")
    if len(times) == 0:
        raise InputError("The outcome has no rows.")
    refuse_rows(~np.isfinite(times), "time is missing or infinite")
    refuse_rows(times < 0, "time is negative")
    if events.dtype != bool:
        refuse_rows(np.isnan(events), "event is missing")
        if ((events != 0) & (events != 1)).any():
            raise InputError(
                "event must be 1 (event) or 0 (censored), but has the values "
                f"{listing(f'{value:g}' for value in np.unique(events))}. "
                "Pass a comparison, such as status == 2."
            )
    return np.ascontiguousarray(times, dtype=float), np.ascontiguousarray(events, dtype=bool)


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
