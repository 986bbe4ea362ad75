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
from pvrf_sim.effects.doubly_robust.logistic import RidgeLogistic
from tests.effects.support import TAU, cohort, robust, true_contrast


def scikit_learns():
    return make_pipeline(StandardScaler(), LogisticRegression(solver="newton-cg", tol=1e-10))


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.sampled_from([3, 60]), st.integers(2, 3))
def test_the_logistic_model_equals_scikit_learns_on_rough_and_on_wide_data(seed, p, n_arms):
    rng = np.random.default_rng(seed)
    X, arms = rng.lognormal(0, 2, (40, p)) * 10.0 ** rng.integers(-6, 7, p), np.arange(40) % n_arms
    X[:, 0], X[:, 1] = 0.3, arms == 1  # a constant, and a column that separates the arms
    expected = scikit_learns().fit(X, arms).predict_proba(X)
    np.testing.assert_allclose(RidgeLogistic().fit(X, arms).predict_proba(X), expected, atol=1e-6)


def test_a_large_sample_cross_fits_the_logistic_model_once():
    X, y = cohort(1000, confounding=1)
    expected = robust(PseudoValueGEE(TAU), X, y, propensity=scikit_learns(), n_repeats=1)
    assert robust(PseudoValueGEE(TAU), X, y) == pytest.approx(expected)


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


def test_one_outlier_does_not_blow_up_a_large_samples_weights():
    X, y = cohort(4000, confounding=1)
    X["marker"] = (X["arm"] == "A") + np.random.default_rng(1).normal(0, 2, len(X))
    X.loc[row := (X["arm"] == "B").idxmax(), "marker"] = 100
    with pytest.warns(DataWarning, match=rf"Poor overlap.* One patient, row {row} "):
        found = robust(PseudoValueGEE(TAU), X, y)
    assert abs(found.estimate) < TAU
