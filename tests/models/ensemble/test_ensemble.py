import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor

from pvrf_sim import EnsembleRMST, InputError, PseudoValueGEE, PseudoValueRegressor
from pvrf_sim.models.ensemble.stacking import convex_weights
from tests.models.hazard.test_sparse import cohort

X, Y, TRUTH = cohort(600)


@given(st.integers(0, 10**6))
def test_no_point_on_a_grid_beats_the_weights(seed):
    rng = np.random.default_rng(seed)
    residuals = rng.normal(size=(30, 3)) @ rng.normal(size=(3, 3))
    weights = convex_weights(residuals)
    grid = np.array([(a, b, 40 - a - b) for a in range(41) for b in range(41 - a)]) / 40
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    assert np.sum((residuals @ weights) ** 2) <= np.sum((residuals @ grid.T) ** 2, 0).min() + 1e-9


def test_by_default_it_is_the_weighted_mean_of_both_forests_and_the_hazard_model():
    model = EnsembleRMST(1.5, random_state=0).fit(X, Y)
    assert list(model.weights_.index) == ["cart_forest", "conditional_forest", "sparse_hazard"]
    assert model.weights_.idxmax() == "sparse_hazard"
    members = np.column_stack([member.predict(X) for member in model.members_.values()])
    np.testing.assert_allclose(model.predict(X), members @ model.weights_)


def test_a_member_that_memorises_its_rows_gets_little_weight():
    members = {"memory": PseudoValueRegressor(KNeighborsRegressor(1), 1), "gee": PseudoValueGEE(1)}
    assert EnsembleRMST(1.5, members, random_state=0).fit(X, Y).weights_["memory"] < 0.3


def test_each_horizon_has_its_own_weights():
    members = [
        PseudoValueRegressor(DummyRegressor(strategy="constant", constant=c), 1) for c in (0, 2)
    ]
    first, second = EnsembleRMST([0.5, 1.5], members, random_state=0).fit(X, Y).weights_
    expected = [TRUTH.restricted_mean(tau).mean() / 2 for tau in (0.5, 1.5)]
    assert [first.iloc[1], second.iloc[1]] == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(("members", "message"), [([], "list or dict"), ([Ridge()], "tau param")])
def test_bad_members_are_named(members, message):
    with pytest.raises(InputError, match=message):
        EnsembleRMST(1, members).fit(X, Y)
