import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from pvrf_sim.simulation.laws.weibull import Weibull
from pvrf_sim.simulation.times import Times


def weibull(log_rate, shape, *changes):
    return Times(Weibull(rate=1, shape=shape), np.atleast_1d(log_rate), changes=changes)


def area_by_quadrature(predictor, shape, transition, jump, tau):
    """Integrates over ever shorter pieces toward each period's start, where the curve may drop."""

    def integral(curve, width):
        edges = [0, *(width * 10.0 ** -np.arange(60, -1, -1))]
        return sum(quad(curve, a, b, epsabs=1e-14 * a, epsrel=1e-11)[0] for a, b in pairwise(edges))

    rate = math.exp(predictor)
    area = integral(lambda t: math.exp(-rate * t**shape), min(tau, transition))
    if tau > transition:
        reached = rate * transition**shape
        gain = lambda u: reached * math.expm1(shape * math.log1p(u / transition))  # noqa: E731
        area += integral(lambda u: math.exp(-reached - math.exp(jump) * gain(u)), tau - transition)
    return area


@pytest.mark.parametrize("shape", [0.3, 1, 2.5, 20])
@pytest.mark.parametrize("jump", [-4.0, 8.0])
@pytest.mark.parametrize("tau", [0.4, 0.9, 0.9 + 1e-9, 2.5])
def test_restricted_mean_equals_quadrature(shape, jump, tau):
    predictors = np.array([-30, -12, -3, -0.5, 0, 1, 3, 12, 30.0])
    exact = weibull(predictors, shape, (0.9, jump)).restricted_mean(tau)
    expected = [area_by_quadrature(each, shape, 0.9, jump, tau) for each in predictors]
    np.testing.assert_allclose(exact, expected, rtol=1e-9)


@given(
    st.floats(-30, 30),
    st.floats(0.1, 50),
    st.floats(0.01, 10),
    st.floats(-9, 9),
    st.floats(1e-9, 30),
)
def test_a_drawn_time_inverts_the_cumulative_hazard(predictor, shape, transition, jump, threshold):
    times = weibull(predictor, shape, (transition, jump), (2 * transition, -jump / 2))
    time = np.exp(times.log_time(np.array([threshold]))[0])
    assert times.cumulative_hazard(time)[0] == pytest.approx(threshold, rel=1e-7)


@given(st.floats(-30, 30), st.floats(0.1, 50), st.floats(0.01, 1))
def test_a_transition_that_changes_nothing_changes_no_mean(predictor, shape, transition):
    plain = weibull(predictor, shape)
    split = weibull(predictor, shape, (transition, 0), (1.2, 0))
    assert split.restricted_mean(1.5) == pytest.approx(plain.restricted_mean(1.5), rel=1e-10, abs=0)
