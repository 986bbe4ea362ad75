import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from pvrf_sim.comparisons.base import Question
from pvrf_sim.comparisons.logrank import LogRank
from pvrf_sim.comparisons.maxcombo import DEFAULT_WEIGHTS, MaxCombo
from pvrf_sim.comparisons.normal_maximum import tail_by_cones, tail_by_plackett
from pvrf_sim.comparisons.null_hypothesis import Hypothesis
from tests.comparisons.support import FROM_R, SEEDS, one_trial, tied_columns

ALTERNATIVES = st.sampled_from(["two_sided", "a_longer", "b_longer"])
WEIGHTS = st.sampled_from(
    [
        DEFAULT_WEIGHTS,
        ((0, 0), (0, 1), (1, 0)),
        ((0, 1), (0, 2)),
        ((0, 0), (0, 0.5), (0.5, 0), (0.5, 0.5)),
    ]
)


def p_of(test, data, alternative):
    hypothesis = Hypothesis(None, alternative)
    return test.compare(data, Question(1, hypothesis)).completed(hypothesis).p_value[0]


@pytest.mark.parametrize("tail", [tail_by_cones, tail_by_plackett])
@pytest.mark.parametrize("case", FROM_R["maxima"])
def test_the_joint_normal_law_is_mvtnorms(case, tail):
    covariance = np.array(case["covariance"])
    sd = np.sqrt(np.diag(covariance))
    correlation, z = (covariance / np.outer(sd, sd))[None], np.array([case["z"]])
    assert tail(correlation, z, False)[0] == pytest.approx(case["one_sided"], abs=2e-5)
    if case["two_sided"]:
        assert tail(correlation, z, True)[0] == pytest.approx(case["two_sided"], abs=2e-5)


@pytest.mark.parametrize("z", [-1.0, 0.0, 0.7, 2.5, 6.0])
def test_independent_statistics_have_a_closed_form(z):
    expected = -np.expm1(3 * np.log(ndtr(z)))
    found = tail_by_cones(np.eye(3)[None], np.array([z]), False)
    assert found[0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("z", [0.0, 0.7, 2.5, 6.0])
@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("k", [2, 3, 4])
def test_statistics_with_one_common_factor_need_only_one_integral(z, two_sided, k):
    loadings = np.array([0.995, 0.98, -0.6, 0.9])[:k]
    correlation = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    factor, sd = np.linspace(-12, 12, 20001)[:, None], np.sqrt(1 - loadings**2)
    outside = ndtr((loadings * factor - z) / sd) + two_sided * ndtr((-z - loadings * factor) / sd)
    density = np.exp(-(factor[:, 0] ** 2) / 2)
    expected = np.average(1 - np.prod(1 - outside, axis=1), weights=density)
    found = tail_by_plackett(correlation[None], np.array([z]), two_sided)
    assert found[0] == pytest.approx(expected, rel=1e-5)


@given(SEEDS, ALTERNATIVES, WEIGHTS)
def test_the_p_value_lies_between_the_smallest_and_bonferronis(seed, alternative, weights):
    data, strata = one_trial(tied_columns(seed)), ("site",)
    each = (LogRank(strata=strata, rho=rho, gamma=gamma) for rho, gamma in weights)
    smallest = min(p_of(test, data, alternative) for test in each)
    found = p_of(MaxCombo(strata=strata, weights=weights), data, alternative)
    assert smallest - 1e-4 <= found <= len(weights) * smallest


def test_with_one_event_time_it_is_the_log_rank_test():
    data = one_trial(
        {"time": [1, 1, 1, 2, 2, 2], "event": [1, 1, 0, 0, 0, 0], "arm": [0, 0, 1] * 2}
    )
    assert p_of(MaxCombo(), data, "two_sided") == pytest.approx(p_of(LogRank(), data, "two_sided"))
