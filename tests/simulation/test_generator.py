"""Large samples against the design's formulas, which are written out again here."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from sklearn.linear_model import LogisticRegression

from pvrf_sim.simulation.calibration import calibrate
from pvrf_sim.simulation.generator import draw_batch, draw_sample
from tests.simulation.designs import (
    RICH,
    X_NORMAL,
    finally_cut,
    large_sample,
    law,
    population_of,
    rich,
    trial,
)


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
    X, time, event = sample.X, sample.time, sample.event
    start, end = np.multiply(window, population.transition)
    until_start, until_end = (
        cumulative_hazard(X, np.minimum(time, edge), population.transition) for edge in (start, end)
    )
    assert_counts_match(event & (time > start) & (time <= end), until_end - until_start, X)


@pytest.mark.parametrize("end", [0.3, 100])
def test_censoring_follows_its_stated_hazard(population, sample, end):
    X, time, event = sample.X, sample.time, sample.event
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
    np.testing.assert_allclose(population.true_rmst(X, tau), expected, rtol=1e-7)


def test_the_population_contrast_is_the_mean_of_individual_ones(population, sample):
    _, tau, contrast = population.horizons[-1]
    arm_a, arm_b = (population.true_rmst(sample.X.assign(treatment=arm), tau) for arm in (0, 1))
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


@pytest.mark.parametrize(("n", "in_arm_b"), [(100, 67), (11, 7), (1, 1)])
def test_a_fixed_allocation_has_its_count_in_random_places(n, in_arm_b):
    population = population_of(trial(treatment={"probability": "2/3", "allocation": "fixed"}))
    batch = draw_batch(population, n, np.random.default_rng(0).spawn(400))
    assert set(batch.treatment.sum(axis=1)) == {in_arm_b}
    np.testing.assert_allclose(batch.treatment.mean(axis=0), in_arm_b / n, atol=0.1)


def test_each_arm_has_its_own_laws():
    setting = {"event": {"rate": 1}, "event_b": {"rate": 2}}
    setting |= {"censoring": {"rate": 3}, "censoring_b": {"rate": 0.5}}
    sample = large_sample(trial(setting))
    for arm, rates in enumerate([(1, 3), (2, 0.5)]):
        rows = sample.X["treatment"] == arm
        counts = np.array([sample.event[rows].sum(), (~sample.event[rows]).sum()])
        np.testing.assert_allclose(counts / sample.time[rows].sum(), rates, rtol=0.025)


def test_a_competing_event_has_its_cause_specific_hazard_and_is_no_censoring():
    competing = {"rate": 0.5, "effects": {"x > 0": 0.7, "treatment": -0.4}}
    setting = {"competing": competing, "censoring": {"rate": 0.3}}
    sample = large_sample(trial(setting, covariates=X_NORMAL))
    for (high, arm), rows in sample.X.groupby([sample.X["x"] > 0, "treatment"]).indices.items():
        rates = np.array([sample.event[rows].sum(), sample.competing[rows].sum()])
        expected = [1, 0.5 * np.exp(0.7 * high - 0.4 * arm)]
        np.testing.assert_allclose(rates / sample.time[rows].sum(), expected, rtol=0.035)
    assert not (sample.event & sample.competing).any()
    batch = draw_batch(
        population_of(trial(setting, covariates=X_NORMAL)), 50, [np.random.default_rng(0)]
    )
    assert batch.censored[0] == pytest.approx(np.mean(~batch.event & ~batch.competing))


EVERYTHING = {
    "event": law("lognormal", cure=0.1),
    "competing": law("gompertz", effects={"x1": 0.3}),
    "censoring": law("loglogistic"),
    "censoring_b": law("piecewise"),
    "accrual": {"duration": 4, "rates": {0: 1, 1: 2}},
    "cutoff": {"events": 4},
    "missing": {"stage": 0.3, "x2": {"proportion": 0.2, "effects": {"age": 0.1}}},
}
STAGE = {"names": ["stage"], "distribution": "categorical", "levels": {"I": 0.4, "II": 0.6}}


@pytest.mark.parametrize("n", [13, 101])
def test_a_sample_has_the_same_bits_in_any_batch(n):
    design = trial(
        EVERYTHING,
        covariates=[*RICH["covariates"], STAGE],
        effects={"x2": 0.4, 'treatment*(stage == "II")': 0.3},
        treatment={"effect": {0: 0.2, 1: -0.3, 2: 0}, "allocation": "fixed"},
    )
    population = calibrate(design, design.settings[0], n_nodes=256)
    batch = draw_batch(population, n, [np.random.default_rng(seed) for seed in range(9)])
    batch = finally_cut(batch, population.setting)
    for seed in range(9):
        alone, within = draw_sample(population, n, np.random.default_rng(seed)), batch.sample(seed)
        pd.testing.assert_frame_equal(alone.X, within.X, check_exact=True)
        assert alone.y.tobytes() == within.y.tobytes()
        assert alone.warning == within.warning
        pd.testing.assert_frame_equal(alone.complete, within.complete, check_exact=True)


def test_blanks_have_their_share_and_log_odds_and_change_nothing_else(population, sample):
    effects = {"x1": 1, "treatment": -0.8}
    missing = {"sex": 0.2, "x1": {"proportion": 0.3, "effects": effects}, "age": 0}
    blanked = population_of(rich(settings=[RICH["settings"][0] | {"missing": missing}]))
    drawn = draw_sample(blanked, len(sample.time), np.random.default_rng(1))
    assert blanked.horizons == population.horizons
    assert drawn.complete.equals(sample.X)
    np.testing.assert_array_equal(drawn.time, sample.time)
    blank = drawn.X.isna()
    np.testing.assert_allclose(blank.mean(), [0.3, 0, 0.2, 0, 0], atol=0.003)
    assert abs(blank["sex"].corr(blank["x1"])) < 0.006
    fit = LogisticRegression().fit(sample.X[["x1", "x2", "treatment"]], blank["x1"])
    np.testing.assert_allclose(fit.coef_[0], [1, 0, -0.8], atol=0.03)
