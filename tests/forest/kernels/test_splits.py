"""Every split of a tree against a search by brute force."""

from collections import Counter
from itertools import combinations

import numba
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2

from pvrf_sim import CartForestRegressor, ConditionalForestRegressor
from pvrf_sim.forest.kernels.association.chi_squared import minus_log_p
from tests.forest.support import one_tree, walk


def mixed_table(seed, n, n_distinct=2):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({f"x{j}": rng.normal(size=n) for j in range(n_distinct)}).assign(
        tied=rng.integers(5, size=n),
        binary=rng.random(n) < 0.3,
        constant=7.0,
        site=pd.Categorical(rng.integers(5, size=n)),
    )
    return X, X["x0"].to_numpy() + (X["site"] == 2).to_numpy() + rng.normal(size=n)


def with_missing_values(seed, X, y):
    """Missing values in every kind of column, from a few to all, some of them informative."""
    rng = np.random.default_rng(seed)
    X = X.assign(stage=pd.Categorical(rng.integers(3, size=len(X)), ordered=True))
    X = X.astype({"binary": "boolean"})
    for name in X:
        X[name] = X[name].mask(rng.random(len(X)) < rng.choice([0, 0.05, 0.3, 0.3, 0.8, 1]))
    return X, y + 2 * X["tied"].isna().to_numpy()


def is_unordered(column):
    return column.dtype == "category" and not column.cat.ordered


def numbers(column):
    return column.astype(float).to_numpy()


def gain(y, left):
    return (y[left] - y.mean()).sum() ** 2 * (1 / left.sum() + 1 / (~left).sum())


def best_gain(column, y, min_leaf):
    values = numbers(column)
    if np.isnan(values).any() and not is_unordered(column):
        # Sorting the missing values first, and then last, gives every cut that is allowed.
        filled = (pd.Series(np.nan_to_num(values, nan=far)) for far in (-1e9, 1e9))
        return max(best_gain(each, y, min_leaf) for each in filled)
    if is_unordered(column):
        values = np.nan_to_num(values, nan=-1)
        levels = np.unique(values)
        subsets = (subset for k in range(1, len(levels)) for subset in combinations(levels, k))
        sides = [np.isin(values, subset) for subset in subsets]
        allowed = [left for left in sides if min_leaf <= left.sum() <= len(y) - min_leaf]
        return max((gain(y, left) for left in allowed), default=-1)
    order = np.argsort(values)
    n_left = np.flatnonzero(values[order][1:] != values[order][:-1]) + 1
    n_left = n_left[(min_leaf <= n_left) & (n_left <= len(y) - min_leaf)]
    sums = np.cumsum(y[order] - y.mean())[n_left - 1]
    return max(sums**2 * (1 / n_left + 1 / (len(y) - n_left)), default=-1)


def assert_cart_is_optimal(X, y, min_leaf, every=1):
    tree = one_tree(CartForestRegressor, X, y, min_samples_leaf=min_leaf)
    for column, value, rows, left in list(walk(tree, X))[::every]:
        node = X.iloc[rows]
        best = max(best_gain(node[name], y[rows], min_leaf) for name in X)
        if column is None:
            assert value == pytest.approx(y[rows].mean())
            assert len(rows) < 6 or best < 0
            continue
        assert len(rows) >= 6
        assert gain(y[rows], left) == pytest.approx(best, rel=1e-9)
        if X.columns[column].startswith("x"):
            values = node.iloc[:, column]
            middle = (values[left].max() + values[~left].min()) / 2
            assert value == (np.inf if np.isnan(middle) else pytest.approx(middle))


@given(st.integers(0, 10**6), st.integers(8, 90), st.integers(1, 11), st.sampled_from([1, 4]))
def test_each_cart_split_is_the_best_one(seed, n, n_distinct, min_leaf):
    assert_cart_is_optimal(*mixed_table(seed, n, n_distinct), min_leaf)


@given(st.integers(0, 10**6), st.integers(8, 120), st.sampled_from([1, 4]))
def test_each_cart_split_is_the_best_one_with_missing_values(seed, n, min_leaf):
    assert_cart_is_optimal(*with_missing_values(seed, *mixed_table(seed, n)), min_leaf)


@pytest.mark.parametrize(("n", "min_leaf"), [(40, 1), (200, 3), (700, 1)])
def test_each_cart_split_is_the_best_one_however_many_values_are_tied(n, min_leaf):
    rng = np.random.default_rng(n)
    X = pd.DataFrame({f"x{k}": rng.integers(k, size=n) for k in (3, 8, 9, 30, 100, 400, 3000)})
    X["x0"] = np.maximum(rng.normal(size=n), 0)
    X["x1"] = rng.lognormal(size=n).round(1)
    assert_cart_is_optimal(X, X["x0"].to_numpy() + rng.normal(size=n), min_leaf)


@pytest.mark.parametrize("kind", [CartForestRegressor, ConditionalForestRegressor])
def test_a_node_that_met_no_missing_value_sends_one_to_its_larger_child(kind):
    X, y = mixed_table(1, 400)
    tree = one_tree(kind, X, y + 3 * X["binary"])
    children = {}
    for column, value, rows, left in walk(tree, X):
        children[frozenset(rows)] = value if column is None else rows[left == (left.mean() > 0.5)]
    reached = np.arange(len(X))
    while np.ndim(reached):
        reached = children[frozenset(reached)]
    assert tree.predict(pd.DataFrame(np.nan, [0], X.columns)) == reached


def test_small_nodes_of_a_large_table_are_ordered_right():
    X, y = mixed_table(0, 30_000)
    assert_cart_is_optimal(X.assign(many_ties=X["x1"].round(4)), y, 1, every=53)


def log_p(column, y):
    """The test of a linear model: in a category's dummies, or in a number and its missingness."""
    values = numbers(column)
    if is_unordered(column):
        terms = pd.get_dummies(values, dummy_na=True).to_numpy(float)
    else:
        terms = np.column_stack([np.ones(len(y)), np.nan_to_num(values), np.isnan(values)])
    coefficients, _, rank, _ = np.linalg.lstsq(terms, y, rcond=1e-10)
    share = np.var(terms @ coefficients) / np.var(y)
    return chi2.logsf((len(y) - 1) * share, rank - 1) if rank > 1 else np.inf


@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize(("seed", "n"), [(0, 60), (1, 150), (2, 300), (3, 1500)])
def test_each_conditional_split_has_the_smallest_p_value(seed, n, missing):
    X, y = with_missing_values(seed, *mixed_table(seed, n)) if missing else mixed_table(seed, n)
    for column, _, rows, left in walk(one_tree(ConditionalForestRegressor, X, y), X):
        node, min_leaf = X.iloc[rows], max(7, np.ceil(0.01 * len(rows)))
        leading = sorted(X, key=lambda name: log_p(node[name], y[rows]))[:2]
        gains = {name: best_gain(node[name], y[rows], min_leaf) for name in leading}
        expected = next((name for name in leading if gains[name] >= 0 and len(rows) >= 20), None)
        assert expected == (None if column is None else X.columns[column])
        assert expected is None or gain(y[rows], left) == pytest.approx(gains[expected])


@numba.njit
def tail(statistic, df):
    return minus_log_p(statistic, df)


@given(st.floats(1e-6, 1200), st.integers(1, 999))
def test_the_chi_squared_tail_equals_scipy(statistic, df):
    expected = -chi2.logsf(statistic, df)
    assert tail(statistic, df) == pytest.approx(expected)


def root_choices(kind, n_sets, **params):
    rng, chosen = np.random.default_rng(5), Counter()
    for _ in range(n_sets):
        X = pd.DataFrame({"binary": rng.random(100) < 0.5, "continuous": rng.normal(size=100)})
        X["levels"] = pd.Categorical(rng.integers(10, size=100))
        stump = one_tree(kind, X, rng.normal(size=100), min_samples_split=100, **params)
        chosen[X.columns[stump.trees_.column[0]]] += 1 / n_sets
    return chosen


@pytest.mark.parametrize("test", ["asymptotic", "permutation"])
def test_on_noise_the_conditional_tree_favours_no_kind_of_covariate(test):
    shares = root_choices(ConditionalForestRegressor, 500, test=test)
    three_errors = 3 * np.sqrt(2 / 9 / 500)
    assert list(shares.values()) == pytest.approx([1 / 3] * 3, abs=three_errors)


@pytest.mark.parametrize("test", ["asymptotic", "permutation"])
def test_on_noise_missing_values_neither_help_nor_hinder_a_covariate(test):
    rng, n_sets, chosen = np.random.default_rng(5), 1000, 0
    for _ in range(n_sets):
        X = rng.normal(size=(100, 2))
        X[rng.random(100) < 0.5, 1] = np.nan
        params = {"min_samples_split": 100, "test": test, "n_permutations": 199}
        stump = one_tree(ConditionalForestRegressor, X, rng.normal(size=100), **params)
        chosen += stump.trees_.column[0]
    assert chosen / n_sets == pytest.approx(1 / 2, abs=3 * np.sqrt(1 / 4 / n_sets))


@pytest.mark.parametrize("test", ["asymptotic", "permutation"])
def test_the_conditional_tree_sees_informative_missingness(test):
    rng = np.random.default_rng(0)
    X, blank = rng.normal(size=(300, 2)), rng.random(300) < 0.3
    y = 2 * blank + 0.3 * X[:, 0] + rng.normal(size=300)
    X[blank, 1] = np.nan
    stump = one_tree(ConditionalForestRegressor, X, y, test=test, min_samples_split=300)
    np.testing.assert_allclose(stump.predict(X), np.where(blank, y[blank].mean(), y[~blank].mean()))


def test_on_noise_cart_favours_covariates_with_many_cuts():
    assert root_choices(CartForestRegressor, 200)["binary"] < 0.1


def test_p_values_that_underflow_are_still_told_apart():
    rng = np.random.default_rng(0)
    y = rng.normal(size=20_000)
    X = pd.DataFrame({"good": y + rng.normal(0, 0.2, len(y)), "site": pd.qcut(y, 3, labels=False)})
    X = X.assign(site=X["site"].astype("category"), better=y + rng.normal(0, 0.1, len(y)))
    stump = one_tree(ConditionalForestRegressor, X, y, min_samples_split=len(y))
    assert X.columns[stump.trees_.column[0]] == "better"


def test_the_permutation_test_looks_at_the_strongest_dummy():
    # An ordered covariate with a peak in the middle has no linear trend, but one strong dummy.
    rng = np.random.default_rng(0)
    stage, weak = np.arange(300) % 3, rng.normal(size=300)
    X = pd.DataFrame({"stage": pd.Categorical(stage, ordered=True), "weak": weak})
    y = 2 * (stage == 1) + 0.3 * weak + rng.normal(size=300)
    roots = [
        X.columns[one_tree(ConditionalForestRegressor, X, y, test=test).trees_.column[0]]
        for test in ("asymptotic", "permutation")
    ]
    assert roots == ["weak", "stage"]
