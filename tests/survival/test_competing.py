"""The time lost to one of two kinds of event, against R and against brute force."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from pvrf_sim import InputError, pseudo_values, restricted_mean, survival_outcome, wrss
from pvrf_sim.survival.horizon import largest_tau
from pvrf_sim.survival.kaplan_meier import kaplan_meier
from pvrf_sim.survival.outcome import Outcome
from tests.survival import brute_force

R = json.loads((Path(__file__).parent / "fixtures" / "competing.json").read_text())
TIME, STATUS = np.array(R["time"]), np.array(R["status"])
few_followed = pytest.mark.filterwarnings("ignore:Only .* still followed")


@pytest.mark.parametrize("cause", [1, 2])
def test_the_estimate_and_its_error_equal_multi_state_survfit(cause):
    for tau, theirs in zip(R["taus"], R["at"], strict=True):
        estimate, se = restricted_mean(TIME, cause == STATUS, tau, 3 - cause == STATUS)
        assert tau - estimate == pytest.approx(theirs["lost"][cause - 1], abs=1e-12)
        assert se == pytest.approx(theirs["se"][cause - 1], abs=1e-12)


def test_the_curve_is_one_minus_the_cumulative_incidence():
    curve = kaplan_meier(Outcome.of(TIME, STATUS == 1, STATUS == 2))
    np.testing.assert_array_equal(curve.times, R["times"])
    np.testing.assert_allclose(1 - curve.survival, R["incidence"], atol=1e-13)


@few_followed
@settings(max_examples=400)
@given(brute_force.competing_outcomes, st.integers(1, 10))
def test_pseudo_values_equal_brute_force_and_the_times_lost_add_up(subjects, tau):
    time, status = np.array(subjects).T
    assume(tau <= largest_tau(time, status > 0))
    first, second = (pseudo_values(time, status == k, tau, status == 3 - k) for k in (1, 2))
    expected = brute_force.pseudo_values(subjects, tau, brute_force.time_not_lost)
    np.testing.assert_allclose(first, expected, atol=1e-12)
    np.testing.assert_allclose(
        first + second - tau, pseudo_values(time, status > 0, tau), atol=1e-12
    )
    estimate = restricted_mean(time, status == 1, tau, status == 2).estimate
    assert estimate == pytest.approx(float(brute_force.time_not_lost(subjects, tau)))


def test_without_a_competing_event_no_digit_changes():
    none, event = np.zeros(len(TIME)), STATUS == 1
    assert restricted_mean(TIME, event, 4, none) == restricted_mean(TIME, event, 4)
    np.testing.assert_array_equal(
        pseudo_values(TIME, event, 4, none), pseudo_values(TIME, event, 4)
    )
    assert survival_outcome(TIME, event, none).dtype.names == ("event", "time")


def test_in_the_wrss_a_competing_event_is_an_outcome_that_loses_no_time():
    y = survival_outcome([1, 2, 3, 5], [1, 0, 0, 0], [0, 0, 1, 0])
    # The censoring at 2 passes its weight to the two who remain.
    assert wrss(y, [2, 2, 2, 3], 4) == pytest.approx((1 + 1.5 * 4 + 1.5 * 1) / 4)


@pytest.mark.parametrize(
    ("competing", "message"),
    [([1, 0], "both true in row 0"), ([0, 2], "competing must be 1 or 0"), ([0], "1 competing")],
)
def test_a_bad_competing_column_is_named(competing, message):
    with pytest.raises(InputError, match=message):
        survival_outcome([1, 2], [1, 0], competing)
