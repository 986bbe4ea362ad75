import numpy as np
import pytest

from pvrf_sim import CartForestRegressor, ConditionalForestRegressor
from tests.forest.support import R, one_tree, table, walk

FORESTS = {"cart": CartForestRegressor, "conditional": ConditionalForestRegressor}


@pytest.mark.parametrize("case", R["trees"], ids=lambda case: f"n{len(case['fitted'])}")
def test_a_conditional_tree_has_the_splits_of_ctree(case):
    X, y = table(case["data"])
    tree = one_tree(ConditionalForestRegressor, X, y)
    # R numbers an ordered factor's levels from 1, and gives no cut for an unordered one.
    as_in_r = {"stage": lambda cut: cut + 1, "site": lambda cut: 0}
    ours = [
        (sorted([left.sum(), (~left).sum()]), name, as_in_r.get(name, float)(cut))
        for column, cut, _, left in walk(tree, X)
        if column is not None and (name := X.columns[column])
    ]
    theirs = [(split["sizes"], split["column"], split["cut"] or 0) for split in case["splits"]]
    assert sorted(ours) == sorted(theirs)
    np.testing.assert_allclose(tree.predict(X), case["fitted"], atol=1e-9)


def distance_ratio(algorithm, case):
    """Our distance from R's forests, over their distance from each other."""
    forest = FORESTS[algorithm](max_features=case["mtry"], random_state=0)
    ours = forest.fit(*table(R["train"])).predict(table(R["test"])[0])
    first, second = np.array(case["predictions"])
    furthest = max(np.linalg.norm(ours - first), np.linalg.norm(ours - second))
    return furthest / np.linalg.norm(first - second)


@pytest.mark.parametrize("algorithm", FORESTS)
@pytest.mark.parametrize("position", range(3))
def test_a_forest_is_as_near_to_r_as_r_is_to_itself(algorithm, position):
    assert distance_ratio(algorithm, R[algorithm][position]) <= 1.2


def test_that_distance_tells_the_two_algorithms_apart():
    assert distance_ratio("cart", R["conditional"][1]) > 2
