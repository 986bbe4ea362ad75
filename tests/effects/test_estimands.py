"""The log RMST ratio, each arm's doubly robust RMST, and the adjusted hazard ratio."""

import numpy as np
import pytest
from sklearn.dummy import DummyRegressor

import pvrf_sim as pv
from pvrf_sim.basics.errors import DataWarning, FitError
from pvrf_sim.effects.hazard_ratio import log_hazard_ratio
from tests.effects.support import ARMS, TAU, arms_pseudo_values, cohort, cross_fitting, robust
from tests.models import test_cohorts as registry

RATIO = {"estimand": "log_rmst_ratio"}


def test_with_a_model_that_predicts_0_the_arms_and_their_ratio_are_weighted_means():
    X, y = cohort(300)
    model = pv.PseudoValueRegressor(DummyRegressor(strategy="constant", constant=0), TAU)
    scores = np.array([X["arm"] == "A", X["arm"] == "B"]) * arms_pseudo_values(X, y)
    scores /= np.array([[0.45], [0.55]])
    means, covariance = scores.mean(axis=1), np.cov(scores) / 300
    arms = cross_fitting(X, y, propensity=0.45).scores(model).arm_means()
    np.testing.assert_allclose(np.array(arms).T[:2], [means, np.sqrt(np.diag(covariance))])
    gradient = [1, -1] / means
    expected = np.log(means[0] / means[1]), np.sqrt(gradient @ covariance @ gradient)
    assert robust(model, X, y, propensity=0.45, **RATIO)[:2] == pytest.approx(expected)


def test_the_kaplan_meier_ratio_has_the_delta_methods_error():
    X, y = cohort(300)
    in_arms = (y[X["arm"] == level] for level in "AB")
    a, b = (pv.restricted_mean(each["time"], each["event"], TAU) for each in in_arms)
    found = robust(pv.PseudoValueGEE(TAU), X, y, interval="kaplan_meier", **RATIO)
    expected = np.log(a.estimate / b.estimate), np.hypot(a.se / a.estimate, b.se / b.estimate)
    assert found[:2] == pytest.approx(expected)


def test_the_ratio_of_a_log_linear_model_is_its_coefficient():
    X, y = cohort(400)
    model = pv.PseudoValueGEE(TAU, "log")
    found = robust(model, X, y, interval="bootstrap", n_resamples=100, **RATIO)
    assert found.estimate == pytest.approx(-model.coefficients_.loc["arm[B]", "estimate"])
    assert found.se == pytest.approx(model.coefficients_.loc["arm[B]", "se"], rel=0.2)


@pytest.mark.parametrize("interval", [None, "doubly_robust", "kaplan_meier"])
def test_the_ratio_does_not_depend_on_the_unit_of_time_or_on_other_horizons(interval):
    X, y = cohort(200, confounding=0.5)
    expected = robust(pv.CoxRMST(TAU), X, y, interval=interval, **RATIO)
    in_days = pv.survival_outcome(365 * y["time"], y["event"])
    found = robust(pv.CoxRMST([100, 365 * TAU]), X, in_days, interval=interval, **RATIO)
    np.testing.assert_allclose(np.array(found)[:, 1], expected)


def test_an_estimand_that_is_no_contrast_of_rmsts_and_a_negative_rmst_are_refused():
    X, y = cohort(100)
    with pytest.raises(pv.InputError, match="one of rmst_difference, log_rmst_ratio, not 'log_h"):
        robust(pv.CoxRMST(TAU), X, y, estimand="log_hazard_ratio")
    model = pv.PseudoValueRegressor(DummyRegressor(strategy="constant", constant=-0.1), TAU)
    with pytest.raises(FitError, match=r"estimated as -0\.1, so there is no RMST ratio"):
        robust(model, X, y, interval=None, **RATIO)


@pytest.mark.parametrize("case", [name for name in registry.R["cases"] if name.startswith("cox")])
def test_the_adjusted_hazard_ratio_equals_coxph(case):
    theirs, y = registry.R["cases"][case], registry.outcome(*case.split()[1:])
    expected = theirs["estimate"][1], theirs["se"][1]
    assert log_hazard_ratio(registry.X, y, "z", (0, 1))[:2] == pytest.approx(expected, abs=1e-6)
    named = registry.X.assign(z=np.where(registry.X["z"], "new", "old"))
    found = log_hazard_ratio(named, y, "z", ("new", "old"))
    assert (-found.estimate, found.se) == pytest.approx(expected, abs=1e-6)


def test_a_hazard_ratio_without_a_finite_estimate_is_refused():
    X, y = cohort(100)
    in_a = (X["arm"] == "A").to_numpy()
    with pytest.raises(FitError, match="Arm 'B' has no event"):
        log_hazard_ratio(X, pv.survival_outcome(y["time"], y["event"] & in_a), **ARMS)
    with pytest.raises(FitError, match="no finite estimate"), pytest.warns(DataWarning):
        log_hazard_ratio(X, pv.survival_outcome(y["time"] + 100 * in_a, y["event"]), **ARMS)
    with pytest.raises(FitError, match="no finite estimate"), pytest.warns(DataWarning):
        log_hazard_ratio(X.assign(x=in_a * 1.0), y, **ARMS)
