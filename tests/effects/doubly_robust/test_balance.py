import numpy as np
import pytest
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression

from pvrf_sim.basics.errors import DataWarning
from tests.effects.support import cohort, confounded, cross_fitting


def test_differences_and_effective_sizes_equal_those_by_hand():
    X, y = cohort(400, confounding=1)
    known = 1 / (1 + np.exp(-X["x"].to_numpy()))
    X["stage"] = np.resize(["I", "II", "III", "II", None], 400)
    balance = cross_fitting(X, y, propensity=known).balance
    in_a, blank = (X["arm"] == "A").to_numpy(), X["stage"].isna().to_numpy()
    weights = 1 / np.where(in_a, known, 1 - known)
    everyone, z = np.ones(400, dtype=bool), (X["x"] - X["x"].mean()) / X["x"].std()
    for term, values, rows in [
        ("x", X["x"], everyone),
        ("x^2", z**2, everyone),
        ("stage[II]", X["stage"] == "II", ~blank),
        ("stage[missing]", blank, everyone),
    ]:
        arms = [(np.asarray(values, float)[k & rows], weights[k & rows]) for k in (in_a, ~in_a)]
        spread = np.sqrt(np.mean([each.var() for each, _ in arms]))
        before = np.subtract(*(each.mean() for each, _ in arms)) / spread
        after = np.subtract(*(np.average(each, weights=w) for each, w in arms)) / spread
        assert balance.table.loc[term, ["before", "after"]].tolist() == pytest.approx(
            [before, after]
        )
    sizes = [weights[k].sum() ** 2 / np.sum(weights[k] ** 2) for k in (in_a, ~in_a)]
    assert balance.effective_sizes == pytest.approx(sizes)
    np.testing.assert_allclose(balance.propensity, known)


@pytest.mark.parametrize(
    ("term", "shape"), [(r"x\^2", lambda x, z: x**2), (r"x \* z", lambda x, z: x * z)]
)
def test_a_square_or_product_that_a_straight_line_leaves_is_named(term, shape):
    X, y, _ = confounded(1000, shape)
    with pytest.warns(DataWarning, match=rf"Imbalance remains.* chance in {term} \(0\.\d\d\),"):
        cross_fitting(X, y, propensity=LogisticRegression())
    assert not cross_fitting(X, y).balance.table["imbalanced"].any()


@pytest.mark.filterwarnings("ignore:Poor overlap")
def test_chance_imbalance_is_no_alarm():
    largest = []
    for seed in range(20):
        X, y = cohort(80, seed=seed)
        X[list("abcd")] = np.random.default_rng(seed).lognormal(size=(80, 4))
        largest.append(cross_fitting(X, y, n_repeats=1).balance.table["after"].abs().max())
    assert min(largest) > 0.1


@pytest.mark.parametrize("propensity", [0.5, DummyClassifier()])
def test_a_randomised_trial_has_no_balance_to_show(propensity):
    assert cross_fitting(*cohort(100), propensity=propensity).balance is None


def test_a_covariate_that_gives_the_arm_away_is_imbalanced():
    X, y = cohort(200)
    X["copy"], X["constant"] = (X["arm"] == "A") * 0.1, 0.3
    with pytest.warns(DataWarning) as caught:
        table = cross_fitting(X, y).balance.table
    assert any("Imbalance remains" in str(each.message) for each in caught)
    assert table.loc["copy", "after"] == pytest.approx(2)
    assert table.loc["constant", "after"] == 0
