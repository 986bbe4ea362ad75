import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.pipeline import make_pipeline

from pvrf_sim import (
    CoxRMST,
    InputError,
    PseudoValueForest,
    PseudoValueGEE,
    PseudoValueRegressor,
    average_contrast,
    individual_contrasts,
    pseudo_values,
    restricted_mean,
    survival_outcome,
)
from pvrf_sim.errors import DataWarning

TAU = 1.0
ARMS = {"treatment": "arm", "levels": ("A", "B")}


def cohort(n, confounding=0.0, dependence=0.0, seed=0):
    """Exponential times, so that the true contrast has a closed form."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1.5, 1.5, n)
    in_a = rng.random(n) < 1 / (1 + np.exp(-confounding * x))
    event_time = rng.exponential(1 / np.exp(x - 0.7 * in_a))
    censoring_time = rng.exponential(2.5 / np.exp(dependence * (x + 2 * in_a - 1)))
    X = pd.DataFrame({"x": x, "arm": np.where(in_a, "A", "B")})
    y = survival_outcome(np.minimum(event_time, censoring_time), event_time <= censoring_time)
    return X, y


def true_contrast():
    rates = np.exp(np.linspace(-1.5, 1.5, 100_001) - [[0.7], [0]])
    in_a, in_b = np.mean(-np.expm1(-rates * TAU) / rates, axis=1)
    return in_a - in_b


def robust(model, X, y, **options):
    options = {"interval": "doubly_robust", "random_state": 0} | options
    return average_contrast(model.fit(X, y), X, y, **ARMS, **options)


def test_contrasts_of_a_linear_model_are_its_coefficient():
    X, y = cohort(300)
    model = PseudoValueGEE(TAU).fit(X, y)
    expected = -model.coefficients_.loc["arm[B]", "estimate"]
    np.testing.assert_allclose(individual_contrasts(model, X, **ARMS), expected)
    np.testing.assert_allclose(individual_contrasts(model, X, "arm", ("B", "A")), -expected)
    plain = average_contrast(model, X, y, **ARMS)
    assert plain.estimate == pytest.approx(expected)
    assert np.isnan(plain[1:]).all()


def test_with_a_model_that_predicts_0_it_is_inverse_probability_weighting():
    X, y = cohort(300)
    model = PseudoValueRegressor(DummyRegressor(strategy="constant", constant=0), TAU)
    found = robust(model, X, y, propensity=0.45)
    weights = np.where(X["arm"] == "A", 1 / 0.45, -1 / 0.55)
    scores = weights * pseudo_values(y["time"], y["event"], TAU)
    se = scores.std(ddof=1) / np.sqrt(300)
    bounds = scores.mean() + 1.959964 * se * np.array([-1, 1])
    assert found[:4] == pytest.approx((scores.mean(), se, *bounds))
    assert (found.p_value < 0.05) == (found.lower > 0 or found.upper < 0)


@pytest.mark.parametrize("propensity", [None, HistGradientBoostingClassifier(max_depth=1)])
def test_a_right_propensity_corrects_a_model_that_ignores_the_confounder(propensity):
    X, y = cohort(20_000, confounding=1)
    found = robust(PseudoValueRegressor(DummyRegressor(), TAU), X, y, propensity=propensity)
    unadjusted = robust(PseudoValueGEE(TAU), X, y, interval="kaplan_meier")
    assert abs(found.estimate - true_contrast()) < 3 * found.se
    assert abs(unadjusted.estimate - true_contrast()) > 10 * unadjusted.se


def test_a_right_model_corrects_a_propensity_that_ignores_the_confounder():
    found = robust(CoxRMST(TAU), *cohort(3000, confounding=1), propensity=0.5, n_folds=2)
    assert abs(found.estimate - true_contrast()) < 3 * found.se


def test_a_censoring_model_corrects_dependent_censoring():
    X, y = cohort(20_000, dependence=0.8)
    plain = robust(PseudoValueGEE(TAU), X, y)
    corrected = robust(PseudoValueGEE(TAU), X, y, censoring_model="cox")
    assert abs(corrected.estimate - true_contrast()) < 2.5 * corrected.se
    assert abs(plain.estimate - true_contrast()) > 4 * plain.se


def test_the_bootstrap_error_is_near_the_sandwich_error():
    X, y = cohort(400)
    found = robust(model := PseudoValueGEE(TAU), X, y, interval="bootstrap", n_resamples=200)
    assert found.estimate == pytest.approx(-model.coefficients_.loc["arm[B]", "estimate"])
    assert found.se == pytest.approx(model.coefficients_.loc["arm[B]", "se"], rel=0.15)


def test_the_kaplan_meier_interval_compares_the_arms():
    X, y = cohort(300)
    a, b = (restricted_mean(y["time"][X["arm"] == k], y["event"][X["arm"] == k], TAU) for k in "AB")
    found = robust(PseudoValueGEE(TAU), X, y, interval="kaplan_meier")
    assert found[:2] == pytest.approx((a.estimate - b.estimate, np.hypot(a.se, b.se)))


def test_several_horizons_a_pipeline_and_an_array_give_the_same_numbers():
    X, y = cohort(200)
    forest = PseudoValueForest(TAU, n_estimators=20, max_features=2, random_state=0)
    expected = robust(forest, X, y)
    assert robust(make_pipeline(forest), X, y) == pytest.approx(expected)
    array = np.column_stack([X["x"], X["arm"] == "B"])
    forest.fit(array, y)
    found = average_contrast(forest, array, y, 1, (0, 1), "doubly_robust", random_state=0)
    assert found == pytest.approx(expected)
    both = robust(forest.set_params(tau=[0.5, TAU]), X, y)
    assert np.array(both)[:, 1] == pytest.approx(expected)


def test_a_third_arm_belongs_to_the_population():
    X, y = cohort(20_000)
    X.loc[X["x"].gt(0) & (X.index % 2 == 0), "arm"] = "C"
    found = robust(PseudoValueGEE(TAU), X, y)
    assert abs(found.estimate - true_contrast()) < 3 * found.se


def test_poor_overlap_gets_a_warning():
    with pytest.warns(DataWarning, match="Poor overlap.* No row was trimmed"):
        robust(PseudoValueGEE(TAU), *cohort(500, confounding=4))


def test_the_other_arms_probability_gets_a_warning():
    X, y = cohort(500)
    with pytest.warns(DataWarning, match="propensity averages 0.20"):
        robust(PseudoValueGEE(TAU), X, y, propensity=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": ("A", "C")}, "has not seen the level 'C'"),
        ({"levels": ("A", "A")}, "two different levels"),
        ({"treatment": "arms"}, "Did you mean 'arm'"),
        ({"interval": "robust"}, "no interval 'robust'"),
        ({"propensity": 0.5}, "only with interval='doubly_robust'"),
        ({"interval": "doubly_robust", "propensity": 1.0}, "above 0 and below 1"),
        ({"interval": "doubly_robust", "censoring_model": "aft"}, "None or 'cox'"),
    ],
)
def test_bad_options_are_named(options, message):
    X, y = cohort(100)
    with pytest.raises(InputError, match=message):
        average_contrast(PseudoValueGEE(TAU).fit(X, y), X, y, **ARMS | options)
