"""Collects one method's estimates, p-values and warnings at one analysis of several trials."""

from collections.abc import Iterable, Mapping

import numpy as np

from pvrf_sim.basics.errors import DataWarning, Severity, WarningKind
from pvrf_sim.comparisons.base import NO_ESTIMATE, Comparison
from pvrf_sim.study.replication.rows import KIND_SEPARATOR, storable

FAILED_FIT = WarningKind("failed_fit", Severity.SERIOUS)

_RESULTS = ("estimate", "se", "lower", "upper", "p_value", "information")


class Findings:
    """One method's results at one analysis, as arrays over trials, with NaN for no result."""

    def __init__(self, n_trials: int, score_names: Iterable[str]) -> None:
        self._results = np.full((len(_RESULTS), n_trials), np.nan)
        self.estimate, self.se, self.lower, self.upper = self._results[:4]
        self.p_value, self.information = self._results[4:]
        self.scores = {name: np.full(n_trials, np.nan) for name in score_names}
        self.failed = np.zeros(n_trials, dtype=bool)
        self.is_open = np.ones(n_trials, dtype=bool)
        """Marks the trials for which no result or failure has been recorded yet."""
        self.messages = np.full(n_trials, "", dtype=object)
        self.warning_kinds = np.full(n_trials, "", dtype=object)

    @property
    def has_result(self) -> np.ndarray:
        return ~(np.isnan(self.estimate) & np.isnan(self.p_value))

    @property
    def is_short(self) -> np.ndarray:
        """Marks the trials that have no result although nothing failed: follow-up was too short."""
        return ~self.has_result & ~self.failed

    def record(
        self, positions: np.ndarray, comparison: Comparison, scores: Mapping[str, np.ndarray]
    ) -> None:
        """Records the results for these trials, except those that a vectorised test left out."""
        taken = np.broadcast_to(~np.asarray(comparison.declined), positions.shape)
        at = positions[taken]
        for values, name in zip(self._results, _RESULTS, strict=True):
            values[at] = np.broadcast_to(getattr(comparison, name), positions.shape)[taken]
        self.se[np.isnan(self.estimate)] = np.nan
        for name, values in scores.items():
            self.scores[name][at] = np.where(self.has_result[positions], values, np.nan)[taken]
        for place, notes in comparison.notes.items():
            for note in notes:
                self.warn([positions[place]], note)
        self.is_open[at] = False

    def record_none(self, position: int, reason: str, failed: bool) -> None:
        self.failed[position], self.is_open[position] = failed, False
        self.warn([position], (FAILED_FIT if failed else NO_ESTIMATE).warning(reason))

    def warn(self, positions: Iterable[int], warning: DataWarning) -> None:
        """Adds a warning to the ``messages`` and ``warning_kinds`` of these trials."""
        text, kind = str(warning), warning.kind.name
        for position in positions:
            if text in self.messages[position]:
                continue
            self.messages[position] = storable(self.messages[position], text)
            kinds = [*filter(None, self.warning_kinds[position].split(KIND_SEPARATOR)), kind]
            self.warning_kinds[position] = KIND_SEPARATOR.join(dict.fromkeys(kinds))
