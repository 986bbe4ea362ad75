"""The permutation test, against the enumeration of every assignment of the arms."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings

from pvrf_sim.comparisons.base import Question
from pvrf_sim.comparisons.data import TrialData
from pvrf_sim.comparisons.null_hypothesis import Hypothesis
from pvrf_sim.comparisons.permutation import PermutationTest
from pvrf_sim.survival.estimands import RMST_DIFFERENCE
from pvrf_sim.survival.kaplan_meier import rmst_influence
from pvrf_sim.survival.outcome import Outcome
from tests.comparisons.support import SEEDS, one_trial, tied_columns

TAU = 7
# Ties, a competing event (status 2), and shuffles in which an arm ends before tau.
TIME = np.array([1, 2, 2, 3, 5, 8, 9, 1, 3, 4, 6, 8.0])
STATUS = np.array([1, 1, 0, 2, 0, 1, 0, 1, 1, 0, 1, 0])
ARM = np.array([1, 1, 0, 0, 0, 1, 0, 1, 0, 0, 1, 0])
OUTCOME = Outcome.of(TIME, STATUS == 1, STATUS == 2)


def difference_and_error(arm, strata):
    parts = [
        (len(rows) / len(arm), sign, rmst_influence(OUTCOME.rows(rows[arm[rows] == level]), TAU))
        for rows in strata
        for level, sign in ((0, 1), (1, -1))
    ]
    variance = sum((share * mean.se(None)) ** 2 for share, _, mean in parts)
    return sum(share * sign * mean.estimate for share, sign, mean in parts), np.sqrt(variance)


@pytest.mark.parametrize("site", [np.zeros(12), np.arange(12) > 6], ids=["whole", "strata"])
def test_the_p_values_are_those_of_all_assignments(site):
    strata = [np.flatnonzero(site == level) for level in np.unique(site)]
    in_b = product(*(combinations(rows, ARM[rows].sum()) for rows in strata))
    arms = (np.isin(np.arange(12), np.concatenate(rows)) for rows in in_b)
    exact = np.array([np.divide(*difference_and_error(arm, strata)) for arm in arms])
    estimate, se = difference_and_error(ARM, strata)
    test = PermutationTest(strata=("site",), n_resamples=100_000)
    data = TrialData.of_one(OUTCOME, ARM, {"site": site})
    for alternative, null_value, expected in [
        ("two_sided", 0, np.mean(np.abs(exact) >= abs(estimate) / se - 1e-9)),
        ("a_longer", 0, np.mean(exact >= estimate / se - 1e-9)),
        ("b_longer", 4, np.mean(exact <= (estimate - 4) / se + 1e-9)),
    ]:
        hypothesis = Hypothesis(RMST_DIFFERENCE, alternative, null_value)
        found = test.compare(data, Question(TAU, hypothesis, seeds=lambda: [1]))
        error = np.sqrt(expected * (1 - expected) / test.n_resamples)
        assert found.p_value[0] == pytest.approx(expected, abs=4 * error)


@settings(deadline=None)
@given(SEEDS)
def test_the_interval_holds_the_values_that_the_test_does_not_reject(seed):
    data, test = one_trial(tied_columns(seed)), PermutationTest(n_resamples=199)

    def found(null_value):
        hypothesis = Hypothesis(RMST_DIFFERENCE, "two_sided", null_value)
        return test.compare(data, Question(4, hypothesis, seeds=lambda: [seed]))

    upper = found(0).upper[0]
    assert found(upper - 1e-6).p_value[0] >= 0.05 > found(upper + 1e-6).p_value[0]
