"""Keeps the warnings and failures of an analysis for its report."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from pvrf_sim.basics.errors import DataWarning, FitError, InputError

# What differs when each fold repeats a model's warning: its counts, and its infinite terms.
_DETAIL = re.compile(r"(?<![\w\['])\d+(\.\d+)?(?![\w\]'])|(?<=coefficient of ).*(?= may be inf)")


class Notes:
    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.failures: dict[str, str] = {}
        self._seen: set[tuple[str, str]] = set()
        self._passed_on: set[Warning] = set()

    @contextmanager
    def watching(self, subject: str = "") -> Iterator[None]:
        """Records each warning once, under its subject, and passes it on."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for for_programmers in (DeprecationWarning, FutureWarning, ResourceWarning):
                warnings.simplefilter("ignore", for_programmers)
            yield
        for warning in caught:
            if warning.message in self._passed_on:  # by a block within this one
                warnings.warn(warning.message, stacklevel=3)
            else:
                self._note(subject, str(warning.message))

    @contextmanager
    def attempting(self, subject: str, warnings_of: str | None = None) -> Iterator[None]:
        """As ``watching``; an error is recorded too, and the analysis goes on."""
        with self.watching(subject if warnings_of is None else warnings_of):
            try:
                yield
            except (InputError, FitError) as error:
                self.failures[subject] = str(error)
            except Exception as error:  # a user's method may raise anything
                self.failures[subject] = f"{type(error).__name__}: {error}"

    def _note(self, subject: str, message: str) -> None:
        gist = _DETAIL.sub("#", message) if subject else message
        if self._seen.isdisjoint({(subject, gist), ("", gist)}):
            self._seen |= {(subject, gist), (subject, _DETAIL.sub("#", message))}
            text = f"{subject}: {message}" if subject else message
            self.warnings.append(text[:1].upper() + text[1:])
            self._passed_on.add(warning := DataWarning(text))
            warnings.warn(warning, stacklevel=2)
