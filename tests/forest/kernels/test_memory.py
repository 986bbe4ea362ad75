"""No kernel writes outside its arrays, although kernels check no bounds and their loops overrun.

Each array that a kernel is given is copied between two guards, which the call must leave intact.
"""

from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba.extending import is_jitted

from pvrf_sim import CartForestRegressor, ConditionalForestRegressor
from pvrf_sim.effects import shapley_pairs, shapley_trees
from pvrf_sim.forest import engine
from pvrf_sim.forest.kernels.covariates import level_counts
from pvrf_sim.forest.kernels.prediction import start_walk

pytestmark = pytest.mark.filterwarnings("ignore::pvrf_sim.basics.errors.DataWarning")

GUARD, MARK = 64, 113
FORESTS = {
    "cart": CartForestRegressor(),
    "conditional": ConditionalForestRegressor(),
    "permutation": ConditionalForestRegressor(test="permutation", n_permutations=3),
}
SEEDS, SIZES = st.integers(0, 10**6), st.integers(2, 400)


def guarded(kernel, calls):
    def call(*arguments):
        copies = []

        def with_guards(value):
            if isinstance(value, tuple):
                return type(value)(*map(with_guards, value))
            if not isinstance(value, np.ndarray):
                return value
            padded = np.full(value.size + 2 * GUARD, MARK, value.dtype)
            inside = padded[GUARD:-GUARD].reshape(value.shape)
            inside[...] = value
            copies.append((value, inside, padded))
            return inside

        result = kernel(*map(with_guards, arguments))
        for original, inside, padded in copies:
            guards = np.concatenate([padded[:GUARD], padded[-GUARD:]])
            assert (guards == MARK).all(), f"{kernel.__name__} wrote outside an array"
            original[...] = inside
        calls.append(kernel)
        return result

    return call


@contextmanager
def guarding(*namespaces):
    """Guards every kernel in these dictionaries. At least one of each must then be called."""
    calls = [[] for _ in namespaces]
    with pytest.MonkeyPatch.context() as patch:
        for namespace, called in zip(namespaces, calls, strict=True):
            for name, value in namespace.items():
                if is_jitted(value):
                    patch.setitem(namespace, name, guarded(value, called))
        yield
    assert all(calls)


def random_table(rng, n):
    """A random choice of numbers and categories, with few or many values, some of them missing."""
    X = pd.DataFrame(rng.normal(size=(n, 9))).add_prefix("x")
    for k in (2, 8, 9, 70, 500):
        X[f"number{k}"] = np.where(rng.random(n) < rng.choice([0, 0.3]), np.nan, rng.choice(k, n))
        X[f"category{k}"] = pd.Categorical.from_codes(rng.integers(-1, k, n), range(k))
    return X.sample(frac=rng.uniform(0.1, 1), axis=1, random_state=rng), rng.normal(size=n)


@pytest.mark.parametrize("kind", FORESTS)
@settings(max_examples=25)
@given(SEEDS, SIZES, st.sampled_from([0.05, 0.632, None]), st.booleans())
def test_growing_and_predicting_stay_inside_their_arrays(kind, seed, n, max_samples, has_design):
    rng = np.random.default_rng(seed)
    X, y = random_table(rng, n)
    forest = FORESTS[kind].set_params(n_estimators=3, max_features=None, max_samples=max_samples)
    forest.set_params(min_samples_split=2, min_samples_leaf=1, random_state=seed, oob_score=True)
    design = {"sample_weight": rng.lognormal(size=n), "clusters": rng.geometric(0.2, n)}
    design = design if has_design else {}
    expected = forest.fit(X, y, **design).predict(X)
    with guarding(engine.GROWING_KERNELS, vars(engine)):
        np.testing.assert_array_equal(forest.fit(X, y, **design).predict(X), expected)


def assert_shapley_stays_inside(X, y, n_explained, n_background):
    forest = CartForestRegressor(2, None, None, 2, random_state=0).fit(X, y)
    codes, levels = forest.encoding_.codes(X), level_counts(forest.encoding_)
    explained, background = codes[:n_explained], codes[-n_background:]

    def both_ways():
        return [
            shapley_trees.forest_shapley(forest.trees_, levels, explained, background, 1),
            shapley_pairs.paired_shapley(
                forest.trees_, levels, explained, np.stack([background] * 2), 1
            ),
        ]

    expected = both_ways()
    with guarding(vars(shapley_trees), vars(shapley_pairs)):
        np.testing.assert_array_equal(both_ways(), expected)


@settings(max_examples=25)
@given(SEEDS, SIZES, st.integers(1, 20), st.integers(1, 20))
def test_shapley_values_stay_inside_their_arrays(seed, n, n_explained, n_background):
    X, y = random_table(np.random.default_rng(seed), n)
    assert_shapley_stays_inside(X, y, n_explained, n_background)


@pytest.mark.parametrize("depth", [7, 8, 9, 23, 24, 25, 48, 49])
def test_shapley_values_stay_inside_their_arrays_where_a_path_has_every_covariate(depth):
    # Each covariate separates one row from the rest, so the tree is a chain of all of them.
    X = np.eye(depth + 1)[:, :depth]
    assert_shapley_stays_inside(X, np.append(3.0 ** -np.arange(depth), 0), depth + 1, depth + 1)


def test_the_guards_notice_an_array_that_is_one_item_short():
    X = np.arange(20.0)[:, None]
    trees = CartForestRegressor(1, random_state=0).fit(X, X[:, 0]).trees_
    walk = start_walk(X, np.zeros(1, int))
    with pytest.raises(AssertionError, match="sum_trees wrote outside"), guarding(vars(engine)):
        engine.sum_trees(trees, walk._replace(totals=walk.totals[:-1]))
