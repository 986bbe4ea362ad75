import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from lifelines.datasets import load_gbsg2, load_waltons

from pvrf_sim import InputError, restricted_mean, survival_outcome, wrss
from pvrf_sim.basics.errors import DataWarning
from pvrf_sim.survival.horizon import largest_tau
from pvrf_sim.survival.loss import censoring_weights
from pvrf_sim.survival.outcome import Outcome
from tests.survival import brute_force


def test_the_curve_is_a_step_function():
    assert restricted_mean([1, 2, 3], [1, 1, 1], 3).estimate == pytest.approx(2)


def test_waltons_equals_r():
    # summary(survfit(Surv(T, E) ~ 1, subset(waltons, group == "miR-137")), rmean = 10)
    rows = load_waltons().query("group == 'miR-137'")
    assert restricted_mean(rows["T"], rows["E"], 10) == pytest.approx((9.794, 0.123), abs=5e-4)


@pytest.mark.parametrize(("arm", "r"), [("no", (1264.118, 30.674)), ("yes", (1413.422, 37.907))])
def test_gbsg2_equals_r(arm, r):
    # summary(survfit(Surv(time, cens) ~ horTh, gbsg2), rmean = 1825)
    rows = load_gbsg2().query(f"horTh == '{arm}'")
    assert restricted_mean(rows["time"], rows["cens"], 1825) == pytest.approx(r, abs=5e-4)


@pytest.mark.filterwarnings("ignore:Only .* still followed")
@given(brute_force.outcomes, st.integers(1, 10))
def test_the_weights_sum_to_n_and_give_the_kaplan_meier_rmst(subjects, tau):
    time, event = np.array(subjects).T
    assume(tau <= largest_tau(time, event))
    expected = float(brute_force.rmst(subjects, tau))
    weights = censoring_weights(Outcome.of(time, event), tau)
    assert weights.sum() == pytest.approx(len(time))
    assert np.mean(weights * np.minimum(time, tau)) == pytest.approx(expected)
    assert restricted_mean(time, event, tau).estimate == pytest.approx(expected)


def test_weights_stay_finite_when_follow_up_ends_at_tau():
    np.testing.assert_allclose(censoring_weights(Outcome.of([1, 2, 2], [1, 0, 1]), 2), [1, 1, 1])


def test_wrss_by_hand():
    # One of the three left at time 2 is censored, so the two later subjects weigh 3/2.
    y = survival_outcome([1, 2, 3, 5], [1, 0, 1, 0])
    assert wrss(y, [2, 9, 2, 2], 4) == pytest.approx((1 + 0 + 1.5 * 1 + 1.5 * 4) / 4)


def test_few_subjects_at_the_horizon_advise_a_shorter_one():
    with pytest.warns(DataWarning, match="Only 3 of 100 .* shorter horizon"):
        restricted_mean(np.arange(1, 101), np.arange(100) % 2 == 0, 98)


@pytest.mark.parametrize(
    ("time", "event", "tau", "message"),
    [
        ([1, -2, 3], [1, 1, 1], 2, "negative in row 1"),
        ([1, np.nan, 3], [1, 1, 1], 2, "missing or infinite in row 1"),
        ([1, 2, 3], [1, 2, 2], 2, "values 1, 2"),
        ([1, 2, 3], [1, None, 1], 2, "event is missing in row 1"),
        ([1, 2, 3], [1, 1], 2, "3 times but 2"),
        ([True, False], [3, 4], 2, "order of the arguments"),
        ([1, 2, 3], [1, 1, 0], 5, "largest usable tau is 3"),
        ([1, 2, 3], [1, 1, 0], None, "tau must be a positive number"),
        ([1, 2, 3], [1, 1, 0], 0, "tau must be a positive number"),
    ],
)
def test_bad_input_is_named(time, event, tau, message):
    with pytest.raises(InputError, match=message):
        restricted_mean(time, event, tau)
