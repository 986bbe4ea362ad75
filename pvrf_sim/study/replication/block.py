"""Simulates a block (group) of trials and applies each data cut-off, once for all methods."""

from functools import cached_property

import numpy as np

from pvrf_sim.comparisons.data import NOBODY, TrialData
from pvrf_sim.simulation.cutting import analysis_dates, cut, cut_finally
from pvrf_sim.simulation.sample import Batch
from pvrf_sim.study.replication.accuracy import TestSets
from pvrf_sim.study.scenario.cells import Cell


class Analysis:
    """The data of several simulated trials at the cut-off of one interim or final analysis."""

    def __init__(self, look: int, at: np.ndarray, dates: np.ndarray, batch: Batch) -> None:
        self.look, self.dates, self.batch = look, dates, batch
        self.at = at
        """The indices of these trials among all those that were simulated together."""

    @cached_property
    def data(self) -> TrialData:
        batch = self.batch
        arm = np.where(batch.entered, batch.treatment.astype(np.int8), np.int8(NOBODY))
        return TrialData(batch.time, batch.event, batch.competing, arm, batch.codes, batch.sampling)

    @cached_property
    def smaller_arm(self) -> np.ndarray:
        """The number of patients in each trial's smaller arm."""
        in_b = np.count_nonzero(self.data.arm == 1, axis=1)
        return np.minimum(in_b, self.batch.n_entered - in_b)

    def only(self, position: int) -> "Analysis":
        one = np.array([position])
        return Analysis(self.look, self.at[one], self.dates[one], self.batch.take(one))


class Block:
    def __init__(self, cell: Cell, replications: tuple[int, ...]) -> None:
        self.replications, self._setting = replications, cell.setting
        self._trials = cell.draw_batch(replications)
        self._dates = analysis_dates(self._trials, cell.setting)
        self._analyses: dict[tuple[int, bytes], Analysis] = {}
        self.test_sets = TestSets(cell, replications)

    def analysis(self, look: int, running: np.ndarray) -> Analysis | None:
        """The data at one look of the trials that reach it, or None if all have stopped or skip it.

        The look with the highest number is the final analysis.
        """
        at = np.flatnonzero(running & ~np.isnan(self._dates[look]))
        if len(at) and (look, at.tobytes()) not in self._analyses:
            trials, dates = self._trials.take(at), self._dates[look, at]
            is_final = look == len(self._setting.looks)
            batch = cut_finally(trials, self._setting, dates) if is_final else cut(trials, dates)
            self._analyses[look, at.tobytes()] = Analysis(look, at, dates, batch)
        return self._analyses.get((look, at.tobytes()))
