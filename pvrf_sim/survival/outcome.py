"""Time-to-event outcomes: their validation, and their form as a structured array."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pvrf_sim.basics.clusters import cluster_codes
from pvrf_sim.basics.errors import InputError, Severity, WarningKind, listing

NO_TIME_AT_RISK = WarningKind("no_time_at_risk", Severity.NOTICE)

# Two times are tied if their relative difference is below this, as for 0.1 + 0.2 and 0.3.
TIE_TOLERANCE = 1e-11
# The optional parts of an outcome, besides times and events, with their names in messages.
PARTS = {
    "competing": "competing events",
    "entry": "delayed entry",
    "weights": "sampling weights",
    "clusters": "clusters",
}
# Relative weights are rounded to this many binary digits.
_WEIGHT_BITS = 36


class Outcome(NamedTuple):
    """Validated survival times, with indicators of the event and of a competing event.

    A subject is at risk on (entry, time], and at time 0 too if the entry is 0. ``clusters`` holds
    integer codes. ``entry``, ``weights`` and ``clusters`` are None where the data have none.
    """

    time: np.ndarray
    event: np.ndarray
    competing: np.ndarray
    entry: np.ndarray | None = None
    weights: np.ndarray | None = None
    clusters: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        time: ArrayLike,
        event: ArrayLike,
        competing: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
    ) -> "Outcome":
        """Validates a user's arrays, and names the rows at fault in any error.

        Entries that are all 0, equal weights and clusters of one row each are stored as None.
        """
        times = np.ascontiguousarray(_numbers(time, "time"), dtype=float)
        events = _indicators(event, "event", len(times))
        if len(times) == 0:
            raise InputError("The outcome has no rows.")
        refuse_rows(~np.isfinite(times), "time is missing or infinite")
        refuse_rows(times < 0, "time is negative")
        others = np.zeros(len(times), dtype=bool)
        if competing is not None:
            others = _indicators(competing, "competing", len(times))
            refuse_rows(events & others, "event and competing are both true")
        return cls(
            times,
            events,
            others,
            None if entry is None else _entries(entry, times),
            None if weights is None else _weights(weights, len(times)),
            None if clusters is None else _clusters(clusters, len(times)),
        )

    @property
    def ended(self) -> np.ndarray:
        """Marks the rows that are not censored: those with the event or a competing event."""
        return self.event | self.competing

    @property
    def has_competing(self) -> bool:
        return bool(self.competing.any())

    @property
    def parts(self) -> tuple[str, ...]:
        """The names of the optional parts that this outcome has, such as "entry" and "weights"."""
        given = [name for name in self._fields[3:] if getattr(self, name) is not None]
        return ("competing", *given) if self.has_competing else tuple(given)

    @property
    def causes(self) -> list[np.ndarray]:
        """The event indicators, followed by the competing event's indicators if there are any."""
        return [self.event, self.competing] if self.has_competing else [self.event]

    @property
    def is_used(self) -> np.ndarray:
        """False for a row that no estimate uses: it has no time at risk, or a weight of 0."""
        used = np.ones(len(self.time), dtype=bool) if self.weights is None else self.weights > 0
        return used if self.entry is None else used & entered_before(self.entry, self.time)

    @property
    def relative_weights(self) -> np.ndarray:
        """The sampling weights rescaled to a mean of 1, or all 1 if there are none.

        They are rounded, so that weights in another unit give identical numbers and identical
        trees.
        """
        if self.weights is None:
            return np.ones(len(self.time))
        digits, exponents = np.frexp(self.weights / self.weights.max())
        rounded = np.ldexp(np.round(digits * 2.0**_WEIGHT_BITS), exponents)
        return rounded / rounded.mean()

    @property
    def weights_if_any(self) -> np.ndarray | None:
        """The relative weights, or None where there are no weights."""
        return None if self.weights is None else self.relative_weights

    def restricted(self, tau: float) -> np.ndarray:
        """Each row's min(time, tau); a row with a competing event loses no time and gets tau."""
        return np.where(self.competing, tau, np.minimum(self.time, tau))

    def rows(self, chosen: Any) -> "Outcome":
        """The outcome of the chosen rows. Cluster codes are not renumbered."""
        parts: list[Any] = [None if part is None else part[chosen] for part in self]
        return Outcome(*parts)

    def used_rows(self) -> "Outcome":
        if self.entry is None and self.weights is None:
            return self
        return self.rows(self.is_used)

    def until(self, tau: float) -> "Outcome":
        """The outcome censored at tau. A subject who enters after tau has no time at risk."""
        late = followed_until(self.time, tau)
        return self._replace(
            time=np.where(late, tau, self.time),
            event=self.event & ~late,
            competing=self.competing & ~late,
            entry=None if self.entry is None else np.minimum(self.entry, tau),
        )

    def with_merged_ties(self) -> "Outcome":
        if self.entry is None:
            return self._replace(time=merge_ties(self.time))
        time, entry = np.split(merge_ties(np.concatenate([self.time, self.entry])), 2)
        return self._replace(time=time, entry=entry)

    def to_array(self) -> np.ndarray:
        """The structured array ``y``, which ``read_outcome`` reads."""
        fields = {name: getattr(self, name) for name in ("event", "time", *self.parts)}
        y = np.empty(len(self.time), dtype=[(name, part.dtype) for name, part in fields.items()])
        for name, part in fields.items():
            y[name] = part
        return y


def survival_outcome(
    time: ArrayLike,
    event: ArrayLike,
    competing: ArrayLike | None = None,
    *,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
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
    entry : array of shape (n,), optional
        The time, on the clock of ``time``, from which a subject was under observation. The RMST is
        still from time 0. Estimates leave out a row that enters late and leaves at that same time.
    weights : array of shape (n,), optional
        Sampling weights of 0 or more. They are not counts, so only their ratios matter.
    clusters : array of shape (n,), optional
        Labels of rows that are not independent, such as the patients of one clinic.

    Returns
    -------
    structured array of shape (n,)
        The fields ``event`` and ``time``, and one for each other argument that makes a difference.
        Clusters are numbered from 0.

    Examples
    --------
    >>> import pvrf_sim as pv
    >>> y = pv.survival_outcome([5, 8, 12], [1, 0, 1], entry=[0, 2, 3])
    >>> y.dtype.names
    ('event', 'time', 'entry')
    """
    outcome = Outcome.of(time, event, competing, entry, weights, clusters)
    if outcome.clusters is not None and not outcome.clusters.any():
        raise InputError("All rows are in one cluster, so nothing has a standard error.")
    warn_of_no_time_at_risk(outcome)
    return outcome.to_array()


def read_outcome(y: Any, sample_weight: ArrayLike | None = None) -> Outcome:
    """The ``Outcome`` of a structured array whose first two fields are the event and the time."""
    fields: tuple[str, ...] = getattr(getattr(y, "dtype", None), "names", None) or ()
    if len(fields) < 2 or not set(fields[2:]) <= set(PARTS) or y.dtype[0].kind != "b":
        raise InputError(
            "y must be a survival outcome. Make it with survival_outcome(time, event)."
        )
    parts = {name: y[name] for name in fields[2:]}
    if sample_weight is not None:
        if "weights" in parts:
            raise InputError("y has weights already. Give them there or as sample_weight.")
        parts["weights"] = sample_weight
    return Outcome.of(y[fields[1]], y[fields[0]], **parts)


def warn_of_no_time_at_risk(outcome: Outcome) -> None:
    if outcome.entry is None:
        return
    if len(rows := np.flatnonzero(~entered_before(outcome.entry, outcome.time))):
        NO_TIME_AT_RISK.warn(
            f"Left out, as entry equals exit: {len(rows)} of {len(outcome.time)} rows "
            f"(row {listing(rows)}, counting from 0).",
            stacklevel=3,
        )


def refuse_rows(faulty: np.ndarray, fault: str) -> None:
    if faulty.any():
        rows = np.flatnonzero(faulty)
        raise InputError(f"{fault} in row {listing(rows)} (counting from 0).")


def starts_new_time(ascending: np.ndarray) -> np.ndarray:
    """Marks the first of each run of tied times, along the last axis."""
    first = np.ones(ascending.shape, dtype=bool)
    np.less(ascending[..., :-1], ascending[..., 1:] * (1 - TIE_TOLERANCE), out=first[..., 1:])
    return first


def merge_ties(time: np.ndarray) -> np.ndarray:
    """The times, after making equal those that differ only by rounding error."""
    order = np.argsort(time)
    ascending = time[order]
    first = starts_new_time(ascending)
    merged = np.empty_like(time)
    merged[order] = ascending[first][np.cumsum(first) - 1]
    return merged


def followed_until(time: np.ndarray, tau: np.ndarray | float) -> np.ndarray:
    """Marks the times that reach tau, allowing for rounding error."""
    return time >= tau * (1 - TIE_TOLERANCE)


def entered_before(entry: np.ndarray, time: np.ndarray | float) -> np.ndarray:
    """Marks the entries that precede the time by more than rounding error, or are 0."""
    return (entry < time * (1 - TIE_TOLERANCE)) | (entry == 0)


def _entries(values: Any, times: np.ndarray) -> np.ndarray | None:
    entry = _amounts(values, "entry", len(times))
    refuse_rows(~followed_until(times, entry), "entry is after the exit time")
    if not entered_before(entry, times).any():
        raise InputError("entry equals the exit time in every row, so nobody is ever at risk.")
    return entry if entry.any() else None


def _weights(values: Any, n_times: int) -> np.ndarray | None:
    weights = _amounts(values, "weight", n_times)
    if not weights.any():
        raise InputError("Every weight is 0.")
    return weights if np.ptp(weights) > 0 else None


def _clusters(labels: Any, n_times: int) -> np.ndarray | None:
    codes = cluster_codes(labels)
    if len(codes) != n_times:
        raise InputError(f"There are {n_times} times but {len(codes)} cluster labels.")
    return codes if codes.max() + 1 < n_times else None


def _amounts(values: Any, name: str, n_times: int) -> np.ndarray:
    amounts = np.ascontiguousarray(_numbers(values, name), dtype=float)
    if len(amounts) != n_times:
        raise InputError(f"There are {n_times} times but {len(amounts)} {name} values.")
    refuse_rows(~np.isfinite(amounts), f"{name} is missing or infinite")
    refuse_rows(amounts < 0, f"{name} is negative")
    return amounts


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
            import pandas as pd

            array = np.where(pd.isna(array), np.nan, array)
        return array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numeric: {error}.") from None
