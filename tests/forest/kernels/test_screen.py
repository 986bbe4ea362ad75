"""CART's screen changes no split: each is the one that an exact search of all candidates finds."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvrf_sim import CartForestRegressor
from pvrf_sim.forest.kernels.trees import LEAF

RESPONSES = {
    "smooth": lambda rng, y: y,
    "two values": lambda rng, y: 1.0 * (y > 0),
    "tenths": lambda rng, y: y.round(1),
    "capped": lambda rng, y: np.minimum(y, 0),
    # Gains that differ by less than the screen can see, and by more than a tie.
    "nearly tied": lambda rng, y: y.round() + 10 ** rng.uniform(-9, -5) * rng.normal(size=len(y)),
    "far apart": lambda rng, y: y + 10 ** rng.uniform(2, 7) * (y > 0.3),
    "heavy tails": lambda rng, y: y / rng.normal(size=len(y)) ** 3,
    "tiny beside one": lambda rng, y: np.append(y[1:] * 10 ** rng.uniform(-60, -10), 1),
}


class FullSearch(CartForestRegressor):
    def rank(self, encoding, codes):
        return super().rank(encoding, codes)._replace(suits_screen=False)


def random_table(rng, n):
    columns = {}
    for j in range(rng.choice([2, 4, 8, 30])):
        n_values = rng.choice([1, 2, 2, 3, 4, 8, 9, 33, 60, 127, 140, 10**9])
        values = (n_values * rng.random(n) ** rng.choice([1, 3])).astype(int)
        if rng.random() < 0.08:
            values = np.where(rng.random(n) < 0.2, np.nan, values)
        is_category = n_values < 200 and rng.random() < 0.35
        columns[f"x{j}"] = pd.Categorical(values, range(n_values)) if is_category else values
    X = pd.DataFrame(columns)
    return X, np.sin(pd.factorize(X["x0"])[0]) + rng.normal(size=n)


def without_means(forest):
    trees = forest.trees_
    return trees._replace(value=np.where(trees.column == LEAF, 0, trees.value))


def assert_same_trees(seed, n, response):
    rng = np.random.default_rng(seed)
    X, y = random_table(rng, n)
    y = RESPONSES[response](rng, y)
    params = {
        "n_estimators": 1 + 4000 // n,
        "max_features": int(rng.integers(X.shape[1])) + 1,
        "min_samples_split": int(rng.choice([2, 6])),
        "min_samples_leaf": int(rng.choice([1, 1, 1, 3])),
        "random_state": seed,
    }
    screened, full = (kind(**params).fit(X, y) for kind in (CartForestRegressor, FullSearch))
    is_leaf = full.trees_.column == LEAF
    for ours, expected in zip(without_means(screened), without_means(full), strict=True):
        np.testing.assert_array_equal(ours, expected)
    # The two searches leave a leaf's rows in different orders, so their sums round differently.
    means = (forest.trees_.value[is_leaf] for forest in (screened, full))
    np.testing.assert_allclose(*means, rtol=0, atol=1e-14 * np.abs(y).max())


@pytest.mark.filterwarnings("ignore::pvrf_sim.basics.errors.DataWarning")
@pytest.mark.parametrize("response", RESPONSES)
@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([12, 60, 255, 256, 900, 5000]))
def test_the_screen_changes_no_tree(response, seed, n):
    assert_same_trees(seed, n, response)
