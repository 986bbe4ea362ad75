import numpy as np
import pyarrow as pa
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from pvrf_sim import (
    CoxRMST,
    InputError,
    PseudoValueForest,
    PseudoValueGEE,
    PseudoValueRegressor,
    average_contrast,
    individual_contrasts,
    permutation_importance,
    restricted_mean,
)
from pvrf_sim.basics.errors import DataWarning
from tests.effects.support import ARMS, TAU, arms_pseudo_values, case, cohort, robust, true_contrast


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
    scores = weights * arms_pseudo_values(X, y)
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
    with (
        pytest.warns(DataWarning, match="Poor overlap.* No row was left out"),
        pytest.warns(DataWarning, match="Imbalance remains"),
    ):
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
        ({"n_repeats": 3}, "n_repeats is used only with"),
        ({"interval": "doubly_robust", "n_repeats": 0}, "n_repeats must be a whole number"),
        ({"interval": "doubly_robust", "propensity": 1.0}, "above 0 and below 1"),
        ({"interval": "doubly_robust", "censoring_model": "aft"}, "None or 'cox'"),
    ],
)
def test_bad_options_are_named(options, message):
    X, y = cohort(100)
    with pytest.raises(InputError, match=message):
        average_contrast(PseudoValueGEE(TAU).fit(X, y), X, y, **ARMS | options)


@pytest.mark.parametrize("interval", [None, "bootstrap"])
def test_an_arm_that_ends_before_tau_is_named_with_its_limit(interval):
    X, y = case("short_arm")
    with pytest.warns(DataWarning, match="arm 1 ends at 487, before tau = 900"):
        average_contrast(CoxRMST(900).fit(X, y), X, y, "trt", (1, 0), interval, n_resamples=5)


def test_drop_out_by_a_skewed_marker_leaves_a_possible_contrast():
    X, y = case("dropout_by_marker")
    options = {"censoring_model": "cox", "random_state": 0}
    model = PseudoValueGEE(1000).fit(X, y)
    found = average_contrast(model, X, y, "trt", (1, 0), "doubly_robust", **options)
    assert -1000 < found.lower < found.upper < 1000


def test_an_impossible_doubly_robust_contrast_names_the_row_and_its_weight():
    X, y = cohort(100)
    row = np.flatnonzero((X["arm"] == "A") & (y["time"] > TAU))[0]
    propensity = np.where(X.index == row, 1e-4, 0.5)
    with pytest.warns(DataWarning) as caught:
        assert robust(PseudoValueGEE(TAU), X, y, propensity=propensity).estimate > TAU
    assert f"row {row} (counting from 0) has a propensity weight of 1e+04" in str(
        caught[-1].message
    )


def test_an_impossible_individual_contrast_names_its_row():
    X, y = cohort(300)
    model, X.loc[7, "x"] = PseudoValueGEE(TAU, "log").fit(X, y), -30
    with (
        pytest.warns(DataWarning, match="The GEE predicts over 10 times tau in size for row 7 "),
        pytest.warns(DataWarning, match="1 of 300 individual contrasts lie beyond.* row 7 "),
    ):
        individual_contrasts(model, X, **ARMS)


@pytest.mark.parametrize("library", ["pyarrow", "polars"])
def test_other_libraries_tables_are_matched_by_name(library):
    X, y = cohort(120)
    X["z"] = X["x"] ** 2
    table = pa.Table.from_pandas(X[["z", "arm", "x"]])
    if library == "polars":
        table = pytest.importorskip("polars").from_arrow(table)
    model = PseudoValueGEE(TAU, "log").fit(X, y)
    expected = individual_contrasts(model, X, **ARMS)
    np.testing.assert_allclose(individual_contrasts(model, table, **ARMS), expected)
    for interval in ("doubly_robust", "bootstrap", "kaplan_meier"):
        options = {**ARMS, "interval": interval, "n_resamples": 3, "random_state": 0}
        expected = average_contrast(model, X, y, **options)
        assert average_contrast(model, table, y, **options) == pytest.approx(expected)
    ratios = [permutation_importance(model, each, y, random_state=0) for each in (X, table)]
    assert ratios[0].to_dict() == pytest.approx(ratios[1].to_dict())


@pytest.mark.parametrize("interval", ["doubly_robust", "bootstrap"])
def test_a_seed_of_any_size_works_and_repeats(interval):
    X, y = cohort(300)
    model = PseudoValueRegressor(DecisionTreeRegressor(max_depth=2, max_features=1), TAU)
    options = {"interval": interval, "n_resamples": 3, "random_state": 2**70 + 1}
    if interval == "doubly_robust":
        options |= {"propensity": DecisionTreeClassifier(min_samples_leaf=50), "n_repeats": 2}
    model.fit(X, y)
    first, second = (average_contrast(model, X, y, **ARMS, **options) for _ in range(2))
    assert first == second


def test_a_missing_arm_is_refused():
    X, y = cohort(100)
    model, X.loc[3, "arm"] = PseudoValueGEE(TAU).fit(X, y), None
    for interval in (None, "doubly_robust", "bootstrap", "kaplan_meier"):
        with pytest.raises(InputError, match="The arm, 'arm', is missing in row 3 "):
            average_contrast(model, X, y, **ARMS, interval=interval)
    with pytest.raises(InputError, match="fitted to rows whose arm, 'arm', is missing"):
        individual_contrasts(model.fit(X, y), X, **ARMS)
