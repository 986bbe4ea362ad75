import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvrf_sim import restricted_mean
from pvrf_sim.basics.errors import FollowUpError
from pvrf_sim.comparisons.base import Question
from pvrf_sim.comparisons.data import TrialData
from pvrf_sim.comparisons.logrank import LogRank
from pvrf_sim.survival.batched import risk_sets

TRIALS = json.loads((Path(__file__).parent / "fixtures/two_arms.json").read_text())


def from_r(name):
    return np.array([trial[name] for trial in TRIALS])


def everything(time, status, arm, tau=4):
    """By trial: each arm's mean and variance, then the log-rank statistic and its variance."""
    competing = status == 2 if (status == 2).any() else None
    data = TrialData(time.astype(float), status == 1, competing, arm, {}.get)
    means = [curves.estimate(tau) for curves in data.curves]
    logrank = LogRank().compare(data, Question(tau))
    return np.column_stack([*means[0], *means[1], logrank.estimate, logrank.se**2])


def test_the_estimates_are_survfits_and_the_test_is_survdiffs():
    ours = everything(from_r("time"), from_r("status"), from_r("arm"))
    assert ours[:, [0, 2]] == pytest.approx(from_r("rmst"), rel=1e-12)
    assert np.sqrt(ours[:, [1, 3]]) == pytest.approx(from_r("se"), rel=1e-12)
    assert ours[:, 4] == pytest.approx(from_r("excess"), rel=1e-12)
    assert ours[:, 5] == pytest.approx(from_r("variance"), rel=1e-12)


def test_a_trial_has_the_same_bits_alone_and_beside_tied_or_competing_ones():
    data = [from_r(name) for name in ("time", "status", "arm")]
    alone = [everything(*(each[[at]] for each in data))[0] for at in range(len(TRIALS))]
    assert np.array_equal(alone, everything(*data))


def test_times_that_differ_by_rounding_are_tied():
    status, arm = np.array([[0, 1, 1, 1]]), np.array([[0, 0, 1, 0]])
    rounded = everything(np.array([[0.3, 0.1 + 0.2, 5, 5]]), status, arm)
    assert rounded == pytest.approx(everything(np.array([[0.3, 0.3, 5, 5]]), status, arm))


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.integers(0, 5), st.integers(0, 2), st.integers(-1, 1)), min_size=1),
    st.sampled_from([0.5, 3, 4.5, 9]),
)
def test_each_arm_agrees_with_the_one_sample_estimate_and_its_refusals(subjects, tau):
    time, status, arm = np.array(subjects).T
    (ours,) = everything(time[None], status[None], arm[None], tau)
    for level in (0, 1):
        rows, expected = arm == level, (np.nan, np.nan)
        with warnings.catch_warnings(action="ignore"):
            try:
                if rows.any():
                    expected = restricted_mean(
                        time[rows], status[rows] == 1, tau, status[rows] == 2
                    )
            except FollowUpError:
                pass
        expected = [expected[0], expected[1] ** 2]
        assert ours[2 * level :][:2] == pytest.approx(expected, abs=1e-12, nan_ok=True)
    present = arm >= 0
    if present.any():
        (without,) = everything(time[None, present], status[None, present], arm[None, present], tau)
        assert ours[4:] == pytest.approx(without[4:], abs=1e-12)


@given(st.lists(st.floats(0, 1e300) | st.sampled_from([0.0, 1.0, 1 + 2e-16, np.inf]), min_size=1))
def test_the_risk_sets_have_every_subject_in_order_of_time(times):
    time = np.array([times])
    sets = risk_sets(time, np.ones(time.shape, bool), None)
    assert sorted(sets.arms[0].subjects.order[0]) == list(range(len(times)))
    np.testing.assert_allclose(sets.times, np.sort(time), rtol=1e-12, atol=1e-300)
