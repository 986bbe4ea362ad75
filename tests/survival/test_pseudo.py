from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from pvrf_sim import InputError, pseudo_values, restricted_mean
from pvrf_sim.survival.horizon import largest_tau
from tests.survival import brute_force

TIME, EVENT = [1, 2, 2, 3, 4, 6], [1, 1, 0, 1, 0, 1]


def test_a_worked_example_at_two_horizons():
    expected = [[1, 2, 13 / 3, 7 / 3, 16 / 3, 16 / 3], [1, 2, 5, 2, 6.5, 3.5]]
    np.testing.assert_allclose(pseudo_values(TIME, EVENT, [5, 8]).T, expected, rtol=1e-14)
    np.testing.assert_allclose(pseudo_values(TIME, EVENT, 5), expected[0], rtol=1e-14)


@pytest.mark.filterwarnings("ignore:Only .* still followed")
@settings(max_examples=300)
@given(brute_force.outcomes, st.integers(1, 10))
def test_equal_brute_force_with_ties(subjects, tau):
    time, event = np.array(subjects).T
    assume(tau <= largest_tau(time, event))
    expected = brute_force.pseudo_values(subjects, tau)
    np.testing.assert_allclose(pseudo_values(time, event, tau), expected, atol=1e-12)


def test_without_censoring_they_are_the_restricted_times():
    time = np.random.default_rng(0).exponential(size=500)
    values = pseudo_values(time, np.ones(500), 1.2)
    np.testing.assert_allclose(values, np.minimum(time, 1.2), atol=1e-12)


@pytest.mark.parametrize("unit", [1e-9, 365.25, 1e12])
def test_they_rescale_with_time(unit):
    scaled = pseudo_values(np.multiply(TIME, unit), EVENT, 5 * unit)
    np.testing.assert_allclose(scaled / unit, pseudo_values(TIME, EVENT, 5), rtol=1e-13)


def test_times_that_differ_by_rounding_are_tied():
    rounded = pseudo_values([0.1, 0.1 + 0.2, 0.3, 0.5, 0.7], [1, 1, 0, 1, 0], 0.6)
    exact = brute_force.pseudo_values([(1, 1), (3, 1), (3, 0), (5, 1), (7, 0)], 6)
    np.testing.assert_allclose(10 * rounded, exact, atol=1e-12)


def test_all_who_outlive_the_same_deaths_share_one_value_exactly():
    rng, tau = np.random.default_rng(2), 1.5
    time, event = rng.exponential(size=400), rng.random(400) < 0.2
    values, outlived = pseudo_values(time, event, tau), ~event | (time >= tau)
    n_deaths = np.searchsorted(np.sort(time[~outlived]), time[outlived])
    assert len(np.unique(values[outlived])) == len(np.unique(n_deaths)) < outlived.sum() / 3


def test_a_million_rows_keep_their_digits():
    rng, n, tau = np.random.default_rng(1), 10**6, 1500
    time, event = rng.integers(1, 2000, n), rng.random(n) < 0.6
    leaving, dying = np.bincount(time), np.bincount(time, event).astype(int)

    def area(leaving, dying):
        at_risk, total, survival = int(leaving.sum()), Decimal(0), Decimal(1)
        for left, died in zip(leaving[:tau].tolist(), dying[:tau].tolist(), strict=True):
            survival *= 1 - Decimal(died) / at_risk
            total, at_risk = total + survival, at_risk - left
        return total

    values = pseudo_values(time, event, tau)
    with localcontext(prec=50):
        for row in range(12):
            own = np.arange(len(leaving)) == time[row]
            without = area(leaving - own, dying - own * event[row])
            expected = float(n * area(leaving, dying) - (n - 1) * without)
            assert abs(values[row] - expected) < 1e-12 * tau
    assert values.mean() == pytest.approx(restricted_mean(time, event, tau).estimate, rel=1e-10)


def test_a_horizon_past_follow_up_is_refused():
    with pytest.raises(InputError, match="largest usable tau is 3"):
        pseudo_values([1, 2, 3], [1, 1, 0], 5)
