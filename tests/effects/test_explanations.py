from itertools import combinations
from math import factorial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pvrf_sim as pv
from pvrf_sim.effects.shapley import sampled_shapley_values
from tests.forest.support import R, one_tree, table

X, RESPONSE = table(R["train"])
X = X.drop(columns=["noise", "constant"])
Y = pv.survival_outcome(np.exp(RESPONSE / 3), np.arange(len(X)) % 4 > 0)


def by_all_coalitions(model, rows, background):
    pairs = [rows.iloc[np.repeat(range(len(rows)), len(background))].reset_index(drop=True)]
    pairs.append(pd.concat([background] * len(rows), ignore_index=True))
    names, p = list(rows), rows.shape[1]
    worth = {
        frozenset(kept): model.predict(pairs[1].assign(**{name: pairs[0][name] for name in kept}))
        .reshape(len(rows), -1)
        .mean(axis=1)
        for size in range(p + 1)
        for kept in combinations(names, size)
    }
    return np.transpose(
        [
            sum(
                (worth[kept | {name}] - worth[kept]) * factorial(len(kept)) / factorial(p)
                * factorial(p - len(kept) - 1)
                for kept in worth
                if name not in kept
            )
            for name in names
        ]
    )  # fmt: skip


@settings(max_examples=8)
@given(st.sampled_from(["cart", "conditional"]), st.integers(0, 300), st.integers(1, 40))
@pytest.mark.parametrize("blank_share", [0, 0.3])
def test_a_forests_values_equal_brute_force(blank_share, algorithm, seed, n):
    data = X.mask(np.random.default_rng(seed).random(X.shape) < blank_share)
    forest = pv.PseudoValueForest(3, algorithm, n_estimators=12, max_features=3, random_state=seed)
    rows, background = data[seed : seed + n], data[-25:]
    found = pv.shapley_values(forest.fit(data, Y), rows, background)
    np.testing.assert_allclose(
        found.values, by_all_coalitions(forest, rows, background), atol=1e-12
    )
    assert list(found.values) == list(X)
    assert found.base_value == pytest.approx(forest.predict(background).mean())


@settings(max_examples=6)
@given(st.integers(0, 300), st.sampled_from([0, 0.3]))
def test_each_tree_is_compared_with_its_own_rows_of_a_sampled_background(seed, missing_share):
    data = X.mask(np.random.default_rng(seed).random(X.shape) < missing_share)
    forest = pv.CartForestRegressor(27, max_features=3, random_state=seed).fit(data, RESPONSE)
    rows, others = data[seed : seed + 10], data[-3:]
    # Each of the 27 trees is dealt the same three rows, so the values are the exact ones.
    found = sampled_shapley_values(forest, rows, pd.concat([others] * 27), n_jobs=2)
    np.testing.assert_allclose(found.values, by_all_coalitions(forest, rows, others), atol=1e-12)
    assert found.base_value == pytest.approx(forest.predict(others).mean())


def test_a_sampled_background_gives_nearly_the_values_of_the_whole_one():
    forest = pv.CartForestRegressor(len(X), max_features=3, random_state=0).fit(X, RESPONSE)
    exact, sampled = (
        f(forest, X[:20], X).values for f in (pv.shapley_values, sampled_shapley_values)
    )
    assert np.linalg.norm(sampled - exact) < 0.1 * np.linalg.norm(exact)


@pytest.mark.parametrize("model", [pv.PseudoValueGEE(3), pv.CoxRMST(3)], ids=repr)
def test_other_models_values_equal_brute_force(model):
    found = pv.shapley_values(model.fit(X, Y), X[:5], X[-9:]).values
    np.testing.assert_allclose(found, by_all_coalitions(model, X[:5], X[-9:]), atol=1e-12)


def test_values_of_a_very_deep_tree_sum_to_the_prediction():
    # Each split peels off one row, so a path holds up to 150 different covariates.
    rows, response = np.eye(150), 1.05 ** np.arange(150)
    tree = one_tree(pv.CartForestRegressor, rows, response, min_samples_split=2)
    dense = (np.random.default_rng(0).random((60, 150)) < 0.02).astype(float)
    values, base_value = pv.shapley_values(tree, dense, background=rows)
    assert len(set(tree.trees_.column)) > 128
    np.testing.assert_allclose(values.sum(axis=1) + base_value, tree.predict(dense))


def test_values_on_a_long_path_equal_those_of_the_few_covariates_that_differ():
    rows, response = np.eye(150), 1.05 ** np.arange(150)
    tree = one_tree(pv.CartForestRegressor, rows, response, min_samples_split=2)
    # Their places on the path lie far apart. The other covariates are 0 in every row.
    columns, rng = [149, 130, 120, 90, 60, 59], np.random.default_rng(0)
    few = pd.DataFrame(rng.random((40, 6)) < 0.3, columns=list("abcdef")).astype(float)

    def widened(frame):
        return frame.to_numpy() @ rows[columns]

    model = SimpleNamespace(predict=lambda frame: tree.predict(widened(frame)))
    found = pv.shapley_values(tree, widened(few[:20]), widened(few[20:])).values
    expected = by_all_coalitions(model, few[:20], few[20:]) @ rows[columns]
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("library", ["pyarrow", "polars"])
@pytest.mark.parametrize(
    "model", [pv.PseudoValueForest(3, max_features=2), pv.CoxRMST(3)], ids=repr
)
def test_other_libraries_tables_are_matched_by_name(model, library):
    convert = pa.table if library == "pyarrow" else pytest.importorskip(library).from_pandas
    data = X.astype({"stage": str})
    expected = pv.shapley_values(model.fit(data, Y), data[:5], data[:9]).values
    found = pv.shapley_values(model, convert(data.iloc[:5, ::-1]), convert(data[:9])).values
    pd.testing.assert_frame_equal(found, expected)


def test_threads_change_no_digit():
    forest = pv.CartForestRegressor(35, random_state=0).fit(X, RESPONSE)
    one, two = (pv.shapley_values(forest, X[:50], n_jobs=n).values for n in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_too_many_coalitions_are_refused():
    with pytest.raises(pv.InputError, match="limit is 2,000,000"):
        pv.shapley_values(pv.CoxRMST(3).fit(X, Y), X)


class WithOwnPredict(pv.PseudoValueGEE):
    def predict(self, X):
        return super().predict(X) + X["smooth"].fillna(0).to_numpy() ** 2


@pytest.mark.parametrize(
    "model",
    [
        pv.PseudoValueGEE(3),
        pv.PseudoValueGEE(3, "log"),
        pv.CoxRMST(3),
        pv.PseudoValueForest(3, n_estimators=10, max_features=2, random_state=0),
        WithOwnPredict(3),
    ],
    ids=repr,
)
def test_importance_is_the_ratio_of_the_wrss_with_a_column_shuffled(model):
    data = X.mask(np.random.default_rng(0).random(X.shape) < 0.1)
    model.fit(data, Y)
    data = data.iloc[:, ::-1].assign(unused=np.arange(len(X)))
    found = pv.permutation_importance(model, data, Y, n_repeats=2, random_state=4)
    rng = np.random.default_rng(4)
    orders = [rng.permutation(len(X)) for _ in range(2)]
    for name in data:
        shuffled = [data.assign(**{name: data[name].array[order]}) for order in orders]
        loss = np.mean([pv.wrss(Y, model.predict(rows), 3) for rows in shuffled])
        assert found[name] == pytest.approx(loss / pv.wrss(Y, model.predict(data), 3))
