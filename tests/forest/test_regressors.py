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
    survival_outcome,
)
from pvrf_sim.errors import DataWarning
from pvrf_sim.forest.tuning import default_grid
from tests.forest.support import R, one_tree, table

X, Y = table(R["train"])
KINDS = [CartForestRegressor, ConditionalForestRegressor]


@pytest.fixture(params=KINDS)
def forest(request):
    return request.param(n_estimators=60, max_features=3, random_state=1)


@parametrize_with_checks([kind(n_estimators=20, max_features=None) for kind in KINDS])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("n_jobs", [2, 7, -1])
def test_any_number_of_threads_gives_the_same_digits(forest, n_jobs):
    threaded = clone(forest).set_params(n_jobs=n_jobs).fit(X, Y)
    np.testing.assert_array_equal(threaded.predict(X), forest.fit(X, Y).predict(X))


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


@pytest.mark.parametrize(
    ("column", "value"), [("smooth", np.nan), ("noise", np.inf), ("site", None)]
)
def test_a_missing_or_infinite_value_is_refused_by_column_and_row(forest, column, value):
    faulty = X.copy()
    faulty.loc[17, column] = value
    with pytest.raises(InputError, match=f"'{column}' .* row 17"):
        forest.fit(faulty, Y)
    with pytest.raises(InputError, match=f"'{column}' .* row 17"):
        forest.fit(X, Y).predict(faulty)


@pytest.mark.parametrize(
    "params",
    [{"n_estimators": 0}, {"max_features": 8}, {"max_samples": 1.5}, {"min_samples_leaf": 0}],
)
def test_a_bad_parameter_is_named(forest, params):
    with pytest.raises(InputError, match=next(iter(params))):
        forest.set_params(**params).fit(X, Y)


def test_the_default_grid_spreads_up_to_p():
    assert [default_grid(p) for p in (16, 1, 3)] == [[2, 4, 8, 12, 16], [1], [1, 2, 3]]


@pytest.mark.parametrize("algorithm", ["cart", "conditional"])
def test_tuning_takes_many_candidates_where_one_covariate_matters(algorithm):
    columns = np.random.default_rng(0).normal(size=(300, 16))
    y = survival_outcome(np.exp(columns[:, 0]), np.ones(300))
    model = PseudoValueForest(2, algorithm, tuning_grid=[1, 3, 15], tuning_trees=20, random_state=0)
    assert model.fit(columns, y).max_features_ == 15
