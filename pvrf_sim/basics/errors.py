"""The errors and warnings that the package raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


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


class DataWarning(UserWarning):
    """A result was computed, but something in the data makes it doubtful."""


def reason_for(error: BaseException) -> str:
    """The message of one of our errors, and the type too of any other."""
    ours = isinstance(error, InputError | FitError)
    return str(error) if ours else f"{type(error).__name__}: {error}"


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, for a message."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggestion(word: object, choices: Iterable[object]) -> str:
    """A sentence that offers the choice nearest to a mistyped word, or else lists them."""
    texts = [str(choice) for choice in choices]
    nearest = get_close_matches(str(word), texts, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {listing(texts, 20)}."
