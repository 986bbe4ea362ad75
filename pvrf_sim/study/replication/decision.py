"""The last step of a replication: a p-value, and whether the trial rejects, stops or goes on."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pvrf_sim.effects.intervals import p_value
from pvrf_sim.simulation.population import Population
from pvrf_sim.study.replication.boundaries import boundaries
from pvrf_sim.study.replication.findings import Findings
from pvrf_sim.study.scenario.hypothesis import HypothesisTest


class Verdict(NamedTuple):
    p_value: np.ndarray
    """The nominal one of this look."""
    rejected: np.ndarray
    stops: np.ndarray


class Decisions:
    """One method's sequence of tests in each trial of a block."""

    def __init__(
        self, test: HypothesisTest, population: Population, is_contrast: bool, n_trials: int
    ) -> None:
        self._test, self._is_contrast, self._looks = test, is_contrast, population.setting.looks
        self._levels = [*map(test.spent, population.look_shares), test.alpha]
        # By (trial, look); 0 where the look spent nothing.
        self._spent, self._information = np.zeros((2, n_trials, len(self._levels)))

    def decide(self, look: int, at: np.ndarray, found: Findings) -> Verdict:
        """For the trials at these positions in the block. Their looks come in order."""
        test, has_z = self._test, ~np.isnan(found.estimate) & (found.se > 0)
        margin = test.margin if self._is_contrast else 0.0
        p = p_value(found.estimate, found.se, found.df, test.alternative, margin)
        # As in a trial with no event before tau, which is no evidence of anything.
        p = np.where(~np.isnan(found.estimate) & (found.se == 0), 1.0, p)
        rule = self._looks[look] if look < len(self._looks) else None
        rejected = np.zeros(len(at), dtype=bool)
        if rule is None or rule.efficacy:
            information = found.se[has_z] ** (-2.0 if self._is_contrast else 2.0)
            rejected[has_z] = self._crosses(look, at[has_z], p[has_z], information)
        if rule is None:
            return Verdict(p, rejected, np.ones(len(at), dtype=bool))
        least_z = -np.inf if rule.futility is None else rule.futility
        return Verdict(p, rejected, rejected | (has_z & (-ndtri(p / test.sides) < least_z)))

    def _crosses(
        self, look: int, at: np.ndarray, p: np.ndarray, information: np.ndarray
    ) -> np.ndarray:
        level, sides = self._levels[look], self._test.sides
        new = level - self._spent[at].max(axis=1)
        self._spent[at, look], self._information[at, look] = level * (new > 0), information
        # The nominal level lies between the alpha that is new and the total, so only a p-value
        # between those two needs the boundary itself.
        crosses = p < new
        for position in np.flatnonzero((new > 0) & (p >= new) & (p < level)).tolist():
            spent, informations = self._spent[at[position]], self._information[at[position]]
            z = boundaries(spent[spent > 0].tolist(), informations[spent > 0].tolist(), sides)[-1]
            crosses[position] = p[position] < sides * ndtr(-z)
        return crosses
