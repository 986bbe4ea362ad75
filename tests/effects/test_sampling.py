"""Delayed entry and sampling weights."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.neighbors import KNeighborsClassifier

from pvrf_sim import (
    CoxRMST,
    InputError,
    PseudoValueForest,
    PseudoValueGEE,
    heterogeneity_test,
    permutation_importance,
    subgroup_contrasts,
    survival_outcome,
)
from pvrf_sim.basics.errors import DataWarning
from pvrf_sim.models.pseudo_value.censoring import censoring_dependence
from tests.effects.support import ARMS, TAU, cohort, robust, true_contrast, two_halves

# Entry depends on the arm, which the contrast allows for, though a model fitted to both does not.
pytestmark = pytest.mark.filterwarnings("ignore:The time of entry depends on")


def entered_late(X, y, by_x=0.0):
    """Arm B enters later than arm A. Whoever has left by then is never seen."""
    latest = np.where(X["arm"] == "A", 0.4, 1.0)
    entry = (np.random.default_rng(1).uniform(-0.3, latest) + by_x * X["x"].to_numpy()).clip(0)
    seen = y["time"] > entry
    return X[seen], survival_outcome(y["time"][seen], y["event"][seen], entry=entry[seen])


def sampled_by_outcome(X, y):
    chance = np.where(y["event"] & (X["arm"] == "B"), 1, 0.3)
    kept = np.random.default_rng(1).random(len(y)) < chance
    return X[kept], survival_outcome(y["time"][kept], y["event"][kept], weights=1 / chance[kept])


def plain(y):
    return survival_outcome(y["time"], y["event"])


@pytest.mark.parametrize("sample", [entered_late, sampled_by_outcome])
@pytest.mark.parametrize(
    ("model", "design"),
    [
        (PseudoValueGEE(TAU), {"confounding": 0.8}),
        (CoxRMST(TAU), {"confounding": 0.8}),
        (PseudoValueForest(TAU, n_estimators=5, max_features=2), {"confounding": 0.8}),
        (PseudoValueGEE(TAU, censoring_model="cox"), {"dependence": 0.6}),
    ],
)
def test_the_contrast_is_the_populations(sample, model, design):
    X, y = sample(*cohort(12_000, **design))
    found = robust(model, X, y, n_folds=2)
    assert abs(found.estimate - true_contrast()) < 3 * found.se < 0.05
    assert abs(robust(model, X, plain(y), n_folds=2).estimate - true_contrast()) > 3 * found.se


@pytest.mark.parametrize("sample", [entered_late, sampled_by_outcome])
def test_so_are_the_subgroups_and_the_plain_estimate(sample):
    X, y = sample(*two_halves(12_000, 0.7))
    table = subgroup_contrasts(PseudoValueGEE(TAU), X, y, "high", **ARMS, random_state=0)
    truth = np.array([true_contrast(0.7), true_contrast(-0.7)])
    assert (np.abs(table["estimate"] - truth) < 3 * table["se"]).all()
    forest = PseudoValueForest(TAU, n_estimators=5, max_features=3)
    assert heterogeneity_test(forest, X, y, **ARMS, random_state=0).p_value < 1e-4
    X, y = sample(*cohort(3000))
    found = robust(CoxRMST(TAU), X, y, interval="bootstrap", n_resamples=15)
    assert abs(found.estimate - true_contrast()) < 3 * found.se < 0.07


def test_without_covariates_the_error_under_delayed_entry_is_kaplan_meiers():
    X, y = entered_late(*cohort(5000))
    found = robust(PseudoValueGEE(TAU), X[["arm"]], y, propensity=0.5)
    expected = robust(PseudoValueGEE(TAU), X[["arm"]], y, interval="kaplan_meier")
    assert found[:2] == pytest.approx(expected[:2], rel=0.01)


@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.floats(1e-6, 1e6))
def test_rescaled_weights_change_nothing(scale):
    X, y = sampled_by_outcome(*cohort(1500, confounding=0.5))
    rescaled = survival_outcome(y["time"], y["event"], weights=scale * y["weights"])
    model = PseudoValueGEE(TAU, censoring_model="cox")
    assert robust(model, X, rescaled) == pytest.approx(robust(model, X, y), rel=1e-9)


@pytest.mark.parametrize("censoring_model", [None, "cox"])
def test_the_outcome_of_a_row_without_weight_does_not_count(censoring_model):
    X, y = cohort(600, confounding=0.5)
    weights, model = np.arange(600) % 4, PseudoValueGEE(TAU, censoring_model=censoring_model)
    kept = survival_outcome(y["time"], y["event"], weights=weights)
    time, event = np.where(weights, y["time"], 0.01), np.where(weights, y["event"], False)
    changed = survival_outcome(time, event, weights=weights)
    assert robust(model, X, changed) == pytest.approx(robust(model, X, kept))


def test_entry_that_depends_on_a_covariate_gets_a_warning_whatever_the_model():
    X, y = entered_late(*cohort(2000), by_x=0.15)
    with (
        pytest.warns(DataWarning, match="entered later have a higher hazard"),
        pytest.warns(DataWarning, match="Within an arm, the time of entry depends on 'x'"),
    ):
        robust(CoxRMST(TAU), X, y, propensity=0.5)


def test_a_propensity_model_without_weights_is_refused_by_name():
    X, y = sampled_by_outcome(*cohort(400))
    with pytest.raises(InputError, match="KNeighborsClassifier, takes no sample_weight"):
        robust(PseudoValueGEE(TAU), X, y, propensity=KNeighborsClassifier())


def test_sampling_by_outcome_is_no_dependent_censoring():
    def p_values(dependence):
        samples = (sampled_by_outcome(*cohort(800, 0, dependence, seed)) for seed in range(40))
        return [censoring_dependence(X, y, TAU, X["arm"].to_numpy()).p_value for X, y in samples]

    assert 0.35 < np.mean(p_values(0)) < 0.65
    assert np.median(p_values(0.8)) < 0.01


def test_a_weighted_samples_importance_is_the_populations():
    X, y = cohort(20_000)
    model = CoxRMST(TAU).fit(X, y)
    chance = np.where(X["x"] > 1, 1, 0.15)
    kept = np.random.default_rng(1).random(len(y)) < chance
    weighted = survival_outcome(y["time"][kept], y["event"][kept], weights=1 / chance[kept])
    expected = permutation_importance(model, X, y, n_repeats=1, random_state=0)
    found = permutation_importance(model, X[kept], weighted, random_state=0)
    np.testing.assert_allclose(found, expected, rtol=0.05)
