import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from pvrf_sim.comparisons.base import Question
from pvrf_sim.comparisons.logrank import LogRank
from pvrf_sim.comparisons.maxcombo import POWERS, MaxCombo, tail_of_maximum
from pvrf_sim.effects.intervals import p_value
from tests.comparisons.support import FROM_R, SEEDS, one_trial, tied_columns

ALTERNATIVES = st.sampled_from(["two_sided", "a_longer", "b_longer"])


def p_of(test, data, alternative):
    found = test.compare(data, Question(1, alternative))
    return p_value(found.estimate, found.se, found.df, alternative, 0)[0]


@pytest.mark.parametrize("case", FROM_R["maxima"])
def test_the_joint_normal_law_is_mvtnorms(case):
    covariance = np.array(case["covariance"])
    sd = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    directions, z = (vectors[:, 1:] * np.sqrt(values[1:]))[None], np.array([case["z"]])
    assert tail_of_maximum(directions, z)[0] == pytest.approx(case["one_sided"], abs=2e-5)
    if case["two_sided"]:
        both = np.hstack([directions, -directions])
        assert tail_of_maximum(both, z)[0] == pytest.approx(case["two_sided"], abs=2e-5)


@pytest.mark.parametrize("z", [-1.0, 0.0, 0.7, 2.5, 6.0])
def test_independent_statistics_have_a_closed_form(z):
    expected = -np.expm1(3 * np.log(ndtr(z)))
    assert tail_of_maximum(np.eye(3)[None], np.array([z]))[0] == pytest.approx(expected, rel=1e-4)


@given(SEEDS, ALTERNATIVES)
def test_the_p_value_lies_between_the_smallest_and_bonferronis(seed, alternative):
    data, strata = one_trial(tied_columns(seed)), ("site",)
    each = (LogRank(strata=strata, rho=rho, gamma=gamma) for rho, gamma in POWERS)
    smallest = min(p_of(test, data, alternative) for test in each)
    assert smallest - 1e-4 <= p_of(MaxCombo(strata=strata), data, alternative) <= 4 * smallest


def test_with_one_event_time_it_is_the_log_rank_test():
    data = one_trial(
        {"time": [1, 1, 1, 2, 2, 2], "event": [1, 1, 0, 0, 0, 0], "arm": [0, 0, 1] * 2}
    )
    assert p_of(MaxCombo(), data, "two_sided") == pytest.approx(p_of(LogRank(), data, "two_sided"))
