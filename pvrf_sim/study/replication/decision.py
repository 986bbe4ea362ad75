"""Decides at each analysis whether a trial rejects the null hypothesis, stops or continues."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pvrf_sim.simulation.population import Population
from pvrf_sim.study.replication.boundaries import boundaries
from pvrf_sim.study.replication.findings import Findings
from pvrf_sim.study.scenario.hypothesis import HypothesisTest


class Verdict(NamedTuple):
    rejected: np.ndarray
    stops: np.ndarray


class Decisions:
    """Applies the efficacy and futility boundaries to one method's tests of simulated trials."""

    def __init__(self, test: HypothesisTest, population: Population, n_trials: int) -> None:
        self._test, self._looks = test, population.setting.looks
        self._levels = [*map(test.spent, population.look_shares), test.alpha]
        # The cumulative alpha spent and the information, by (trial, look). The alpha is recorded as
        # 0 at a look that spent none.
        self._spent, self._information = np.zeros((2, n_trials, len(self._levels)))

    def decide(self, look: int, at: np.ndarray, found: Findings) -> Verdict:
        """Decides which of the trials ``at`` reject or stop. Call it for each look in order."""
        test, p = self._test, found.p_value
        has_z = ~np.isnan(p) & (found.information > 0)
        rule = self._looks[look] if look < len(self._looks) else None
        rejected = np.zeros(len(at), dtype=bool)
        if rule is None or rule.efficacy:
            rejected[has_z] = self._crosses(look, at[has_z], p[has_z], found.information[has_z])
        if rule is None:
            return Verdict(rejected, np.ones(len(at), dtype=bool))
        least_z = -np.inf if rule.futility is None else rule.futility
        return Verdict(rejected, rejected | (has_z & (-ndtri(p / test.sides) < least_z)))

    def _crosses(
        self, look: int, at: np.ndarray, p: np.ndarray, information: np.ndarray
    ) -> np.ndarray:
        level, sides = self._levels[look], self._test.sides
        new = level - self._spent[at].max(axis=1)
        self._spent[at, look], self._information[at, look] = level * (new > 0), information
        # The look's nominal level lies between the alpha newly spent and the total spent. Only a
        # p-value between those two needs the exact boundary, which is slow to compute.
        crosses = p < new
        for position in np.flatnonzero((new > 0) & (p >= new) & (p < level)).tolist():
            spent, informations = self._spent[at[position]], self._information[at[position]]
            z = boundaries(spent[spent > 0].tolist(), informations[spent > 0].tolist(), sides)[-1]
            crosses[position] = p[position] < sides * ndtr(-z)
        return crosses
