import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pvrf_sim import (
    CoxRMST,
    PseudoValueForest,
    PseudoValueGEE,
    RidgeCoxRMST,
    average_contrast,
    heterogeneity_test,
    subgroup_contrasts,
    survival_outcome,
)
from pvrf_sim.effects.doubly_robust.formulas import fold_draws, fold_numbers
from pvrf_sim.effects.estimate import mean_score
from pvrf_sim.models.pseudo_value.censoring import censoring_dependence
from tests.effects.support import ARMS, TAU, arms_pseudo_values, cohort, robust, true_contrast


def early_leavers(n, log_ratio, confounding=0.0):
    """Most of arm B leaves early, by a hazard that is no multiple of arm A's."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-1.5, 1.5, n)
    in_a = rng.random(n) < 1 / (1 + np.exp(-confounding * x))
    life = rng.exponential(1 / np.exp(x + log_ratio * in_a))
    leaves = np.where(in_a, 1.6 * rng.weibull(4, n), 0.5 * rng.weibull(0.5, n))
    X = pd.DataFrame({"x": x, "arm": np.where(in_a, "A", "B")})
    return X, survival_outcome(np.minimum(life, leaves), life <= leaves)


@pytest.mark.parametrize("censoring_model", [None, "cox"])
def test_drop_out_may_differ_between_the_arms(censoring_model):
    X, y = early_leavers(20_000, -2)
    options = {"censoring_model": censoring_model, "propensity": 0.5}
    found = robust(PseudoValueGEE(TAU), X, y, **options)
    assert abs(found.estimate - true_contrast(-2)) < 3 * found.se < 0.02
    groups = np.arange(len(X)) % 2
    table = subgroup_contrasts(PseudoValueGEE(TAU), X, y, groups, **ARMS, **options, random_state=0)
    assert (np.abs(table["estimate"] - true_contrast(-2)) < 3 * table["se"]).all()
    pooled = robust(PseudoValueGEE(TAU), X, y, interval=None)
    assert abs(pooled.estimate - true_contrast(-2)) > 6 * found.se


def test_a_difference_between_the_arms_is_no_dependence_within_them():
    X, y = early_leavers(2000, -2)
    assert censoring_dependence(X, y, TAU).p_value < 1e-9
    within = censoring_dependence(X, y, TAU, (X["arm"] == "A").to_numpy())
    assert within.df == 1
    assert within.p_value > 0.01


def test_the_linear_models_contrast_equals_least_squares_by_hand():
    X, y = cohort(90)
    in_b, values = (X["arm"] == "B").to_numpy(), arms_pseudo_values(X, y)
    matrix, scores = np.column_stack([np.ones(90), X["x"], in_b]), np.zeros(90)
    for folds in fold_numbers(fold_draws(7, 12, 90), in_b * 1, 5):
        for fold in range(5):
            test = folds == fold
            slopes = np.linalg.lstsq(matrix[~test], values[~test])[0]
            residuals = values[test] - matrix[test] @ slopes
            scores[test] += (np.where(in_b[test], -2, 2) * residuals - slopes[2]) / 12
    found = robust(PseudoValueGEE(TAU), X, y, propensity=0.5, random_state=7)
    assert found[:2] == pytest.approx((scores.mean(), scores.std(ddof=1) / 90**0.5), abs=1e-12)
    scaled = make_column_transformer((StandardScaler(), ["x"]), remainder="passthrough").set_output(
        transform="pandas"
    )
    piped = make_pipeline(scaled, PseudoValueGEE(TAU))
    assert robust(piped, X, y, propensity=0.5, random_state=7) == pytest.approx(found)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.integers(2, 6))
def test_folds_share_each_arm_evenly_whatever_its_number_and_the_batch(seed, n_folds):
    arms, draws = np.random.default_rng(seed).integers(3, size=(4, 40)), fold_draws(seed, 4, 40)
    folds = fold_numbers(draws, arms, n_folds)
    np.testing.assert_array_equal(fold_numbers(draws, 2 - arms, n_folds), folds)
    np.testing.assert_array_equal(fold_numbers(draws[2], arms[2], n_folds), folds[2])
    for arm in range(3):
        assert np.ptp(np.bincount(folds[0, arms[0] == arm], minlength=n_folds)) <= 1


def test_empty_places_in_a_batch_change_no_mean():
    rng = np.random.default_rng(0)
    scores, arms = rng.normal(size=(3, 30)), rng.integers(-1, 2, (3, 30))
    present = arms[1] >= 0
    alone = mean_score(scores[1, present], arms[1, present])
    assert np.array(mean_score(scores, arms))[:, 1] == pytest.approx(alone)


def test_the_formulas_load_neither_scikit_learn_nor_pandas():
    code = (
        "import sys, pvrf_sim.effects.doubly_robust.formulas, pvrf_sim.effects.estimate;"
        "sys.exit(bool({'sklearn', 'pandas'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.filterwarnings("ignore::pvrf_sim.basics.errors.DataWarning")
@pytest.mark.parametrize(
    "model",
    [
        PseudoValueGEE(TAU, censoring_model="cox"),
        CoxRMST(TAU),
        RidgeCoxRMST(TAU, penalty=5),
        make_pipeline(PseudoValueForest(TAU, "cart", n_estimators=5, max_features=2)),
    ],
)
def test_no_result_depends_on_the_names_of_levels(model):
    X, y = cohort(120, confounding=1)
    X["site"] = np.resize(["a", "b", "c", None], 120)  # tied as the commonest, and with blanks
    X.loc[3, "site"] = "d"  # which a training fold lacks

    def results(X, levels):
        options = {"treatment": "arm", "levels": levels, "n_repeats": 1, "random_state": 0}
        model.fit(X, y)
        return [
            *average_contrast(model, X, y, interval="doubly_robust", **options),
            *heterogeneity_test(model, X, y, **options),
            *np.sort(subgroup_contrasts(model, X, y, "site", **options)["estimate"].dropna()),
        ]

    renamed = X.replace({"site": {"a": "z", "d": "0"}, "arm": {"A": "C"}})
    assert results(renamed, ("C", "B")) == pytest.approx(results(X, ("A", "B")), abs=1e-12)


def test_swapping_the_arms_changes_only_the_sign():
    X, y = cohort(103, confounding=1)
    model = PseudoValueGEE(TAU)
    found = robust(model, X, y)
    swapped = average_contrast(model, X, y, "arm", ("B", "A"), "doubly_robust", random_state=0)
    assert swapped[:2] == pytest.approx((-found.estimate, found.se))
