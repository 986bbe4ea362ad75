"""What one method has found in some trials, whether by a batch test or by its estimator."""

from collections.abc import Iterable, Mapping

import numpy as np

from pvrf_sim.comparisons.base import Comparison
from pvrf_sim.study.replication.rows import storable


class Findings:
    """An entry for each trial. A trial that has not ``failed`` and has no estimate is short."""

    def __init__(self, n_trials: int, score_names: Iterable[str]) -> None:
        self.estimate, self.se, self.df = np.full((3, n_trials), np.nan)
        self.scores = {name: np.full(n_trials, np.nan) for name in score_names}
        self.failed = np.zeros(n_trials, dtype=bool)
        self.is_open = np.ones(n_trials, dtype=bool)
        """Marks the trials that nothing has been recorded for."""
        self.messages = np.full(n_trials, "", dtype=object)

    @property
    def is_short(self) -> np.ndarray:
        return np.isnan(self.estimate) & ~self.failed

    def record(
        self, positions: np.ndarray, comparison: Comparison, scores: Mapping[str, np.ndarray]
    ) -> None:
        """All but the trials that the comparison has declined."""
        taken = np.broadcast_to(~np.asarray(comparison.declined), positions.shape)
        at = positions[taken]
        self.estimate[at], self.se[at] = comparison.estimate[taken], comparison.se[taken]
        self.df[at] = np.broadcast_to(comparison.df, positions.shape)[taken]
        for name, values in scores.items():
            self.scores[name][at] = np.where(np.isnan(comparison.estimate), np.nan, values)[taken]
        for place, notes in comparison.notes.items():
            self.note(positions[place], *notes)
        self.is_open[at] = False

    def record_none(self, position: int, reason: str, failed: bool) -> None:
        self.failed[position], self.is_open[position] = failed, False
        self.note(position, reason)

    def note(self, position: int, *notes: str) -> None:
        self.messages[position] = storable(self.messages[position], *notes)
