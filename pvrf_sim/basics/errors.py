"""The errors and warnings that the package raises on purpose."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from enum import IntEnum
from typing import NamedTuple


class InputError(ValueError):
    """A user's mistake. The message names the cause and, where there is one, the remedy.

    Examples
    --------
    >>> import pvrf_sim as pv
    >>> try:
    ...     pv.restricted_mean([1, 2, 3], [1, 0, 0], tau=10)
    ... except pv.InputError as error:
    ...     print(error)
    tau = 10 lies beyond the end of follow-up. The largest usable tau is 3.
    """


class FollowUpError(InputError):
    """A horizon beyond the end of follow-up, which is common in small simulated trials."""


class FitError(ValueError):
    """A model that cannot be fitted to valid data, such as one that does not converge."""


class Severity(IntEnum):
    """How much a warning matters. Sorting by it puts the worst first."""

    SERIOUS = 0
    """The result is probably wrong, or answers another question than the one asked."""
    CAUTION = 1
    """An assumption is in doubt, or the result is less precise than it appears."""
    NOTICE = 2
    """The result stands, but the user should know what was done to the data."""


class WarningKind(NamedTuple):
    """One cause of warnings. Code tells warnings apart by their kind, never by their text.

    Each kind is a constant beside the check that gives it. Its name is stored with results.
    """

    name: str
    severity: Severity = Severity.CAUTION

    def warning(self, text: str, about: str = "") -> "DataWarning":
        """A warning of this kind, for a caller that collects warnings instead of issuing them."""
        return DataWarning(text, self, about)

    def warn(self, text: str, about: str = "", stacklevel: int = 2) -> None:
        """Issues a warning of this kind. ``stacklevel`` counts as it does in ``warnings.warn``."""
        warnings.warn(self.warning(text, about), stacklevel=stacklevel + 1)


OTHER = WarningKind("other")
"""The kind of any warning from a library or from a user's code."""


class DataWarning(UserWarning):
    """A result was computed, but something in the data makes it doubtful."""

    def __init__(self, text: object = "", kind: WarningKind = OTHER, about: str = "") -> None:
        """``about`` names the column, arm or method concerned, if a kind can concern several."""
        super().__init__(text)
        self.kind, self.about = kind, about

    @property
    def key(self) -> tuple[str, str]:
        """Identifies the warning for removing duplicates, whatever numbers its message contains."""
        return self.kind.name, str(self) if self.kind == OTHER else self.about


def as_data_warning(caught: warnings.WarningMessage) -> DataWarning:
    """A recorded warning of any category as a ``DataWarning``, so that it has a kind."""
    if isinstance(caught.message, DataWarning):
        return caught.message
    return DataWarning(str(caught.message) or caught.category.__name__)


def distinct_warnings(given: Iterable[DataWarning]) -> list[DataWarning]:
    """The warnings without duplicates (those of equal ``key``), the most serious first."""
    firsts: dict[tuple[str, str], DataWarning] = {}
    for warning in given:
        firsts.setdefault(warning.key, warning)
    return sorted(firsts.values(), key=lambda warning: warning.kind.severity)


def reason_for(error: BaseException) -> str:
    """An error's message, preceded by its type unless the package raised it on purpose."""
    ours = isinstance(error, InputError | FitError)
    return str(error) if ours else f"{type(error).__name__}: {error}"


def listing(items: Iterable[object], most: int = 8) -> str:
    """Joins the first few items with commas for a message, and counts the rest."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggestion(word: object, choices: Iterable[object]) -> str:
    """A sentence that offers the choice nearest to a mistyped word, or else lists them."""
    texts = [str(choice) for choice in choices]
    nearest = get_close_matches(str(word), texts, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {listing(texts, 20)}."
