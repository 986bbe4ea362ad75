"""Collects the warnings and failures of an analysis, so that each is reported once."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from pvrf_sim.basics.errors import OTHER, DataWarning, as_data_warning, reason_for
from pvrf_sim.models.pseudo_value.censoring import LARGE_CENSORING_WEIGHT
from pvrf_sim.survival.entry import FEW_AT_RISK_EARLY
from pvrf_sim.survival.horizon import FEW_FOLLOWED_UNTIL_TAU

# These warnings get an extra sentence here, since the code that issues them knows neither the
# command's flags nor the landmark.
_REMEDIES = {FEW_AT_RISK_EARLY: " Set that start with --landmark."}
_QUOTE_TIMES = {FEW_AT_RISK_EARLY, FEW_FOLLOWED_UNTIL_TAU, LARGE_CENSORING_WEIGHT}


class Notes:
    """Collects warnings and failures, each with its subject: the method or step that caused it."""

    def __init__(self) -> None:
        self.failures: dict[str, str] = {}
        self._first: dict[tuple[str, str], DataWarning] = {}
        self._subjects: dict[tuple[str, str], list[str]] = {}

    @contextmanager
    def watching(self, subject: str = "") -> Iterator[None]:
        """Records the warnings of a ``with`` block. An empty subject means the whole analysis."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for for_programmers in (DeprecationWarning, FutureWarning, ResourceWarning):
                warnings.simplefilter("ignore", for_programmers)
            yield
        for warning in map(as_data_warning, caught):
            self._record(warning, subject)

    @contextmanager
    def attempting(self, subject: str, warnings_of: str | None = None) -> Iterator[None]:
        """As ``watching``, but an error is recorded as a failure, and the analysis continues."""
        with self.watching(subject if warnings_of is None else warnings_of):
            try:
                yield
            except Exception as error:  # a user's method may raise anything
                self.failures[subject] = reason_for(error)

    def issue(self, landmark: float = 0) -> list[DataWarning]:
        """Issues and returns the recorded warnings, the most serious first.

        A warning that several methods gave is issued once, prefixed with all of their names.
        """
        merged = []
        for key, warning in self._first.items():
            prefix = "" if "" in self._subjects[key] else f"{', '.join(self._subjects[key])}: "
            text = f"{prefix}{warning}{_REMEDIES.get(warning.kind, '')}"
            if landmark and warning.kind in _QUOTE_TIMES:
                text += f" These times count from the landmark, {landmark:g}."
            merged.append(warning.kind.warning(text, warning.about))
        merged.sort(key=lambda warning: warning.kind.severity)
        for warning in merged:
            warnings.warn(warning, stacklevel=4)
        return merged

    def by_subject(self) -> dict[str, list[DataWarning]]:
        """The warnings of each method or step. Those of the whole analysis have the key ""."""
        found: dict[str, list[DataWarning]] = {}
        for key, subjects in self._subjects.items():
            for subject in [""] if "" in subjects else subjects:
                found.setdefault(subject, []).append(self._first[key])
        return found

    def _record(self, warning: DataWarning, subject: str) -> None:
        name, about = warning.key
        if warning.kind == OTHER:
            # Each fold repeats a library's warning with other numbers, so digits are ignored in
            # merging.
            about = re.sub(r"\d+", "#", about) if subject else about
            about = str(warning) if (name, str(warning)) in self._first else about
        elif not about and any(name == key[0] and "" in self._subjects[key] for key in self._first):
            # The same kind of warning has already been given for the whole analysis, or for one
            # arm.
            return
        self._first.setdefault((name, about), warning)
        subjects = self._subjects.setdefault((name, about), [])
        if subject not in subjects:
            subjects.append(subject)
