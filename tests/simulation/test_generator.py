"""Large samples against the design's formulas, which are written out again here."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from sklearn.linear_model import LogisticRegression

from pvrf_sim.simulation.generator import draw_sample
from pvrf_sim.simulation.truth import true_rmst
from tests.simulation.designs import RICH, population_of, rich


@pytest.fixture(scope="module")
def population():
    return population_of(rich())


@pytest.fixture(scope="module")
def sample(population):
    return draw_sample(population, 400_000, np.random.default_rng(1))


def cumulative_hazard(X, time, transition):
    modified = (0.5 + 0.4 * X["treatment"]) * X["x2"]
    rate = 0.2 * np.exp(modified - 0.7 * (X["x1"] > 0) * X["sex"] + 0.02 * X["age"])
    before = np.exp(-X["treatment"]) * np.minimum(time, transition) ** 1.6
    after = np.exp(0.8 * X["treatment"]) * (np.maximum(time, transition) ** 1.6 - transition**1.6)
    return rate * (before + after)


def assert_counts_match(observed, expected, X):
    """In each of 16 groups, a count is within four Poisson errors of its summed hazard."""
    groups = [X["treatment"], X["sex"], X["x1"] > 0, X["x2"] > 0]
    sums = pd.DataFrame({"observed": observed, "expected": expected}).groupby(groups).sum()
    assert sums["expected"].min() > 30  # enough for the normal approximation
    assert np.abs((sums["observed"] - sums["expected"]) / np.sqrt(sums["expected"])).max() < 4


@pytest.mark.parametrize("window", [(0, 0.7), (0.7, 1), (1, 1.2), (1.2, 100)])
def test_events_follow_the_stated_hazard_on_both_sides_of_the_transition(
    population, sample, window
):
    X, time, event = sample
    start, end = np.multiply(window, population.transition)
    until_start, until_end = (
        cumulative_hazard(X, np.minimum(time, edge), population.transition) for edge in (start, end)
    )
    assert_counts_match(event & (time > start) & (time <= end), until_end - until_start, X)


@pytest.mark.parametrize("end", [0.3, 100])
def test_censoring_follows_its_stated_hazard(population, sample, end):
    X, time, event = sample
    rate = population.censoring_rate * np.exp(0.5 * X["x1"] + X["treatment"])
    assert_counts_match(~event & (time <= end), rate * np.minimum(time, end) ** 0.8, X)


def test_covariates_have_their_stated_distributions(sample):
    X = sample.X
    assert list(X) == ["x1", "x2", "sex", "age", "treatment"]
    np.testing.assert_allclose(X[["x1", "x2"]].cov(), [[2, -0.6], [-0.6, 1]], atol=0.015)
    np.testing.assert_allclose(X[["x1", "x2", "sex"]].mean(), [0, 0, 0.3], atol=0.008)
    np.testing.assert_allclose(X["age"].quantile([0, 0.25, 1]), [40, 50, 80], atol=0.1)
    assert np.abs(X[["x1", "sex", "age"]].corr() - np.eye(3)).max().max() < 0.006


def test_treatment_follows_its_stated_log_odds(sample):
    fit = LogisticRegression().fit(sample.X[["x1", "x2", "sex"]], sample.X["treatment"])
    np.testing.assert_allclose(fit.coef_[0], [0, 0.8, -0.5], atol=0.03)


@pytest.mark.parametrize("arm", [0, 1])
@pytest.mark.parametrize("multiple", [0.5, 1, 3])
def test_true_rmst_equals_quadrature(population, sample, arm, multiple):
    X = sample.X[:6].assign(treatment=arm)
    transition, tau = population.transition, multiple * population.transition

    def survival(time, row):
        return np.exp(-cumulative_hazard(row, time, transition))

    expected = [
        quad(survival, 0, tau, (row,), points=[transition])[0] for row in X.to_dict("records")
    ]
    np.testing.assert_allclose(true_rmst(population, X, tau), expected, rtol=1e-7)


def test_the_population_contrast_is_the_mean_of_individual_ones(population, sample):
    _, tau, contrast = population.horizons[-1]
    arm_a, arm_b = (true_rmst(population, sample.X.assign(treatment=arm), tau) for arm in (0, 1))
    error = np.std(arm_a - arm_b) / np.sqrt(len(arm_a))
    assert np.mean(arm_a - arm_b) == pytest.approx(contrast, abs=4 * error)


def test_noise_added_at_the_end_changes_no_other_draw(population):
    noise = {"names": ["noise"], "distribution": "normal"}
    wider = population_of(rich(covariates=[*RICH["covariates"], noise]))
    first, second = (
        draw_sample(each, 50, np.random.default_rng(3)) for each in (population, wider)
    )
    pd.testing.assert_frame_equal(first.X, second.X.drop(columns="noise"), check_exact=True)
    np.testing.assert_array_equal(first.time, second.time)
