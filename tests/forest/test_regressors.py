import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.utils.estimator_checks import parametrize_with_checks

from pvrf_sim import (
    CartForestRegressor,
    ConditionalForestRegressor,
    InputError,
    PseudoValueForest,
    permutation_importance,
    survival_outcome,
)
from pvrf_sim.basics.errors import DataWarning
from tests.forest.support import R, one_tree, table

X, Y = table(R["train"])
INCOMPLETE = X.mask(np.random.default_rng(0).random(X.shape) < 0.3)
KINDS = [CartForestRegressor, ConditionalForestRegressor]


@pytest.fixture(params=KINDS)
def forest(request):
    return request.param(n_estimators=60, max_features=3, random_state=1)


@parametrize_with_checks(
    [kind(n_estimators=20, max_features=None) for kind in KINDS],
    expected_failed_checks=lambda _: {
        "check_sample_weight_equivalence_on_dense_data": "Sampling weights are not counts."
    },
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("n_jobs", [2, 7, -1])
@pytest.mark.parametrize("rows", [X, INCOMPLETE], ids=["complete", "incomplete"])
def test_any_number_of_threads_gives_the_same_digits(forest, rows, n_jobs):
    threaded = clone(forest).set_params(n_jobs=n_jobs).fit(rows, Y)
    np.testing.assert_array_equal(threaded.predict(rows), forest.fit(rows, Y).predict(rows))


def test_a_tree_draws_its_rows_without_replacement():
    # With powers of two as the response, a leaf's sum spells out which rows it holds.
    y = 2.0 ** np.arange(40)
    stump = one_tree(CartForestRegressor, np.zeros((40, 1)), y, max_samples=0.632)
    assert round(25 * stump.predict([[0]])[0]).bit_count() == 25


def test_constant_columns_count_as_candidates():
    columns = np.column_stack([np.arange(50), np.ones((50, 3))])
    forest = CartForestRegressor(2000, max_features=1, random_state=0).fit(columns, np.arange(50))
    split_roots = forest.trees_.column[forest.trees_.node_starts[:-1]] == 0
    assert split_roots.mean() == pytest.approx(1 / 4, abs=0.03)


def test_a_level_absent_from_a_node_goes_to_the_larger_child():
    site = pd.Categorical(["a"] * 30 + ["b"] * 10 + ["c"] * 10, list("abcd"))
    tree = one_tree(CartForestRegressor, pd.DataFrame({"site": site}), np.repeat([1, 5], [30, 20]))
    with pytest.warns(DataWarning, match="No training row has the level 'd'"):
        assert tree.predict(pd.DataFrame({"site": ["d"]})) == [1]


def test_out_of_bag_predictions_do_not_see_their_own_row(forest):
    forest.set_params(oob_score=True, n_estimators=200)
    changed = Y.copy()
    changed[0] += 100
    before = forest.fit(X, Y).oob_prediction_
    held_out = cross_val_predict(forest, X, Y, cv=KFold(10))
    assert np.mean((before - Y) ** 2) == pytest.approx(np.mean((held_out - Y) ** 2), rel=0.08)
    assert forest.fit(X, changed).oob_prediction_[0] == pytest.approx(before[0])


def test_location_and_scale_do_not_matter(forest):
    coarse = X.assign(smooth=np.round(X["smooth"] * 1024) / 1024)
    moved = coarse.assign(smooth=coarse["smooth"] + 1e9, noise=X["noise"] * 2.0**-600)
    expected = forest.fit(coarse, Y).predict(coarse)
    np.testing.assert_allclose(forest.fit(moved, Y * 2.0**600).predict(moved) / 2.0**600, expected)


def test_a_category_with_a_thousand_levels_is_learnt(forest):
    rng = np.random.default_rng(0)
    codes, means = rng.integers(1000, size=10_000), rng.normal(size=1000)
    frame = pd.DataFrame({"clinic": codes.astype(str)})
    forest.set_params(max_features=1, n_estimators=10).fit(frame, means[codes])
    assert forest.score(frame, means[codes]) > 0.95


def test_an_identifier_is_pointed_out(forest):
    with pytest.warns(DataWarning, match="'patient' .* looks like an identifier"):
        forest.fit(X.assign(patient=[f"P{row}" for row in X.index]), Y)


def test_an_infinite_value_is_refused_by_column_and_row(forest):
    faulty = X.copy()
    faulty.loc[17, "noise"] = np.inf
    with pytest.raises(InputError, match=r"'noise' .* row 17"):
        forest.fit(faulty, Y)
    with pytest.raises(InputError, match=r"'noise' .* row 17"):
        forest.fit(X, Y).predict(faulty)


def test_rows_with_blanks_reach_the_leaves_that_they_were_grown_in(forest):
    tree = one_tree(type(forest), INCOMPLETE, Y)
    predicted = tree.predict(INCOMPLETE)
    np.testing.assert_allclose(predicted, pd.Series(Y).groupby(predicted).transform("mean"))
    alone = [tree.predict(INCOMPLETE[row : row + 1])[0] for row in range(30)]
    np.testing.assert_array_equal(alone, predicted[:30])


def test_out_of_bag_predictions_with_blanks_are_those_of_the_trees(forest):
    forest.set_params(n_estimators=1, oob_score=True)
    with pytest.warns(DataWarning, match="in every tree's subsample"):
        out_of_bag = forest.fit(INCOMPLETE, Y).oob_prediction_
    known = ~np.isnan(out_of_bag)
    assert known.sum() == len(Y) - int(0.632 * len(Y))
    np.testing.assert_array_equal(out_of_bag[known], forest.predict(INCOMPLETE)[known])


@pytest.mark.parametrize("algorithm", ["cart", "conditional"])
def test_tuning_and_importance_follow_a_blank_that_carries_information(algorithm):
    rng = np.random.default_rng(0)
    columns, blank = rng.normal(size=(400, 6)), rng.random(400) < 0.4
    columns[blank, 2] = np.nan
    y = survival_outcome(1 + blank + rng.random(400) / 10, np.ones(400))
    model = PseudoValueForest(2, algorithm, n_estimators=50, tuning_trees=20, random_state=0)
    model.fit(columns[:300], y[:300])
    assert np.abs(model.cv_predictions_[:, 0] - 1 - blank[:300]).max() < 0.2
    assert permutation_importance(model, columns[300:], y[300:], random_state=0).idxmax() == 2


@pytest.mark.parametrize(
    "params",
    [{"n_estimators": 0}, {"max_features": 8}, {"max_samples": 1.5}, {"min_samples_leaf": 0}],
)
def test_a_bad_parameter_is_named(forest, params):
    with pytest.raises(InputError, match=next(iter(params))):
        forest.set_params(**params).fit(X, Y)
