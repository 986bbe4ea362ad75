import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pvrf_sim import PseudoValueGEE
from pvrf_sim.basics.errors import DataWarning
from pvrf_sim.effects.doubly_robust.logistic import logistic_probabilities
from tests.effects.support import TAU, cohort, confounded, cross_fitting, robust, true_contrast


def scikit_learns():
    return make_pipeline(StandardScaler(), LogisticRegression(solver="newton-cg", tol=1e-10))


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.sampled_from([3, 60]), st.integers(2, 3))
def test_the_logistic_model_equals_scikit_learns_on_rough_and_on_wide_data(seed, p, n_arms):
    rng = np.random.default_rng(seed)
    X, arms = rng.lognormal(0, 2, (40, p)) * 10.0 ** rng.integers(-6, 7, p), np.arange(40) % n_arms
    X[:, 0], X[:, 1] = 0.3, arms == 1  # a constant, and a column that separates the arms
    expected = scikit_learns().fit(X, arms).predict_proba(X)
    np.testing.assert_allclose(logistic_probabilities(X, arms, np.ones(40)), expected, atol=1e-6)
    weights = rng.uniform(0.2, 2, 40)
    weighted = scikit_learns().fit(X, arms, logisticregression__sample_weight=weights)
    found = logistic_probabilities(X, arms, weights)
    np.testing.assert_allclose(found, weighted.predict_proba(X), atol=1e-6)


SHAPES = {
    "x^2": lambda x, z: x**2,
    "x * z": lambda x, z: 1.3 * x * z,
    "(x > 0.": lambda x, z: 1.8 * (x > 0.45),
    ") * (": lambda x, z: 1.8 * ((x > 0) & (z > -0.4)),
}


@pytest.mark.parametrize("term", SHAPES)
def test_the_default_finds_confounding_that_is_no_straight_line(term):
    X, y, truth = confounded(6000, SHAPES[term])
    fitting = cross_fitting(X, y)
    assert any(term in name for name in fitting.balance.added_terms)
    found = fitting.scores(PseudoValueGEE(TAU)).contrast()
    assert abs(found.estimate - truth) < 2.5 * found.se
    with pytest.warns(DataWarning, match="Imbalance remains"):
        straight = robust(PseudoValueGEE(TAU), X, y, propensity=scikit_learns())
    assert abs(straight.estimate - truth) > 3.5 * found.se


def test_a_straight_line_is_left_as_it_is():
    X, y, _ = confounded(2000, lambda x, z: 0.3 * x)
    expected = scikit_learns().fit(X[["x", "z"]], X["arm"]).predict_proba(X[["x", "z"]])[:, 0]
    np.testing.assert_allclose(cross_fitting(X, y).balance.propensity, expected, atol=1e-6)


def test_a_small_trial_gets_no_added_term():
    X, y, _ = confounded(50, SHAPES["x^2"])
    assert cross_fitting(X, y).balance.added_terms == ()


@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.floats(1e-6, 1e6), st.floats(-1e3, 1e3))
def test_a_covariates_unit_changes_nothing(scale, shift):
    X, y, _ = confounded(500, SHAPES["(x > 0."])
    expected = robust(PseudoValueGEE(TAU), X, y)
    X["x"] = (X["x"] + shift) * scale
    assert robust(PseudoValueGEE(TAU), X, y) == pytest.approx(expected, rel=1e-6)


@pytest.mark.filterwarnings("ignore:Poor overlap")
def test_a_small_trials_interval_is_narrower_than_with_propensities_from_folds():
    X, y = cohort(40)
    X[list("abcdef")] = np.random.default_rng(1).normal(size=(40, 6))
    from_folds = robust(PseudoValueGEE(TAU), X, y, propensity=scikit_learns(), n_repeats=5)
    assert robust(PseudoValueGEE(TAU), X, y, n_repeats=5).se < from_folds.se


def test_blanks_get_a_warning_only_where_the_propensity_is_estimated():
    X, y = cohort(4000)
    X.loc[X["x"] > 0.6, "x"] = np.nan
    for propensity in (None, LogisticRegression()):
        with pytest.warns(DataWarning, match=r"missing values \(x\).*not valid for a confounder"):
            robust(PseudoValueGEE(TAU), X, y, propensity=propensity)
    for propensity in (0.5, DummyClassifier()):
        found = robust(PseudoValueGEE(TAU), X, y, propensity=propensity)
        assert abs(found.estimate - true_contrast()) < 3 * found.se


@pytest.mark.filterwarnings("ignore:Poor overlap", "ignore:Imbalance remains")
def test_a_patient_in_the_unlikely_arm_has_a_bounded_share_of_it():
    X, y = cohort(1000, confounding=8)
    X.loc[X["x"].idxmax(), "arm"] = "B"
    weights = cross_fitting(X, y).weighting.weights[0, X["arm"] == "B"]
    assert weights.max() / weights.sum() == pytest.approx(1 / np.sqrt(len(weights)))


def test_one_outlier_does_not_blow_up_a_large_samples_weights():
    X, y = cohort(4000, confounding=1)
    X["marker"] = (X["arm"] == "A") + np.random.default_rng(1).normal(0, 2, len(X))
    X.loc[row := (X["arm"] == "B").idxmax(), "marker"] = 100
    fitting = cross_fitting(X, y)
    weights = fitting.weighting.weights[0, X["arm"] == "B"]
    assert weights.max() / weights.sum() <= 1.000001 / np.sqrt(len(weights))
    found = fitting.scores(PseudoValueGEE(TAU)).contrast()
    assert abs(found.estimate - true_contrast()) < 3 * found.se < 0.06
    with pytest.warns(DataWarning) as caught:
        robust(PseudoValueGEE(TAU), X, y, propensity=scikit_learns())
    assert f"One patient, row {row} " in str(caught[0].message)
